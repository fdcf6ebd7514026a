/**
 * Runs a mount in this process. The signal handlers are in place before the image is opened and
 * stay until it is closed, so no signal of theirs can end the process with changes unwritten.
 */
import { mountImage, type MountRequest } from '../fuse/mount.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Resolves once the mount is gone and the image is flushed and free. */
export async function serve(request: MountRequest, onUsable?: () => void): Promise<void> {
  const stop = () => {
    mounting
      .then(
        (mount) => mount.unmount(),
        () => undefined, // The failure to mount is thrown below.
      )
      .catch((error: Error) => request.warn(error.message));
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  const mounting = mountImage(request);
  try {
    const mount = await mounting;
    onUsable?.();
    await mount.closed;
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  }
}
