/** The fuse-native transport. It cannot tell who is calling, so only the mount's owner gets in. */
import { Volume } from '../core/volume.js';
import { openFileDevice } from '../device/file-device.js';
import { UnsupportedError } from '../errors.js';
import { Adapter } from './adapter.js';
import type { Mount, MountRequest } from './mount.js';
import { serveNative } from './native-session.js';

export async function mountNative(request: MountRequest): Promise<Mount> {
  const { image, options, cacheEntries, cacheBytes, warn } = request;
  if (options.allowOther) {
    throw new UnsupportedError(
      'allow_other needs the kernel transport: fuse-native cannot tell who is calling',
    );
  }
  const { readOnly } = options;
  const device = openFileDevice(image, { readOnly });
  let volume: Volume | undefined;
  try {
    const opened = (volume = Volume.open(device, { readOnly, cacheEntries, cacheBytes, warn }));
    const adapter = new Adapter(opened, warn);
    adapter.actAs({ uid: process.geteuid!(), gid: process.getegid!() });
    return await serveNative(request, adapter, () => opened.close());
  } catch (error) {
    (volume ?? device).close();
    throw error;
  }
}
