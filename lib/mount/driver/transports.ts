/** Chooses a transport, and mounts through it. */
import { demandSystemCall } from '../../host/system-calls.js';
import { UnsupportedError } from '../../errors.js';
import { descriptorNamed } from '../descriptors.js';
import { attach } from './attach.js';
import { mountThroughHelper, unmountDirectory } from '../fusermount.js';
import { KernelTransport } from '../../fuse/kernel/transport.js';
import { formatForHelper } from '../options.js';
import type { MountRequest, TransportName, Warn } from '../request.js';
import type { MountedVolume } from './mounted-volume.js';
import { mountRefusal } from '../requirements.js';
import type { Transport } from '../../fuse/transport.js';

/** Throws where none can run. It comes before the image is opened. */
export async function chooseTransport(
  { transport, options, directory }: MountRequest,
  warn: Warn,
): Promise<TransportName> {
  let lack: string | undefined;
  try {
    if (transport !== 'fuse-native' && demandSystemCall('read')) return 'kernel';
  } catch (error) {
    if (transport === 'kernel') throw error;
    lack = (error as Error).message;
  }
  try {
    if (options.allow !== 'owner') {
      throw new UnsupportedError(
        `allow_${options.allow} needs the kernel transport: fuse-native cannot tell who is calling`,
      );
    }
    if (descriptorNamed(directory) !== undefined) {
      throw new UnsupportedError('a descriptor as the mount point needs the kernel transport');
    }
    (await import('../../fuse/native/binding.js')).loadNative();
  } catch (error) {
    if (lack) (error as Error).message = `${lack}; ${(error as Error).message}`;
    throw error;
  }
  if (lack) warn(`${lack}; using the slower fuse-native transport`);
  return 'fuse-native';
}

export async function startTransport(
  name: TransportName,
  mounted: MountedVolume,
  directory: string,
): Promise<Transport> {
  if (name === 'kernel') {
    return new KernelTransport(
      mounted,
      descriptorNamed(directory) ?? attach(directory, mounted.kernelOptions),
    );
  }
  const options = formatForHelper(mounted.kernelOptions);
  const transport = await (
    await import('../../fuse/native/transport.js')
  ).startNative(mounted, directory, options);
  if (transport) return transport;
  // libfuse keeps the helper's reason to itself, so the helper is asked again.
  mountThroughHelper(directory, options, 'pipe');
  await unmountDirectory(directory, { lazy: true });
  throw mountRefusal(directory);
}
