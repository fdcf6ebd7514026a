/** Opens an image and puts its calls together. They need no `this`, so they can be passed around. */
import { types } from 'node:util';
import { InodefsError } from '../errors.js';
import { openVolumeOn } from '../open-volume.js';
import { booleanArgument, modeArgument } from './arguments.js';
import { contentCalls } from './calls/contents.js';
import { withImageErrors } from './errors.js';
import { growArgument, imageArguments, optional, ownerArgument } from './image-arguments.js';
import { listingCalls } from './calls/listings.js';
import { metadataCalls } from './calls/metadata.js';
import { nameCalls } from './calls/names.js';
import { cp } from './calls/tree-copy.js';
import { xattrCalls } from './calls/xattrs.js';
import { Session } from './session.js';
import { openSource } from './source.js';
import type { ImageSource, OpenOptions, Volume } from './types.js';

/** Opens an ext2, ext3 or ext4 image without mounting it. */
export function openImage(image: ImageSource, options?: OpenOptions): Promise<Volume> {
  return withImageErrors(() => publicVolume(startSession(image, options)));
}

function startSession(image: unknown, given: unknown): Session {
  const { options, location, warn } = imageArguments(given, ['readOnly', 'grow', 'user', 'umask']);
  const readOnly = booleanArgument(options.readOnly, 'readOnly');
  const grow = optional(options, 'grow', growArgument);
  const user = optional(options, 'user', ownerArgument) ?? { uid: 0, gid: 0 };
  const umask = modeArgument(options.umask ?? 0o022) & 0o777;
  const inMemory = types.isUint8Array(image);
  if (inMemory && grow !== undefined) throw new InodefsError('EINVAL', 'an image in memory cannot grow');
  const device = openSource(image, { ...location, readOnly, orReadOnly: true, warn });
  const volume = openVolumeOn(device, { readOnly, grow, warn });
  volume.caller = { ...user, umask };
  return new Session(volume, inMemory);
}

function publicVolume(session: Session): Volume {
  const { volume } = session;
  const calls: Record<keyof Volume, unknown> = {
    ...contentCalls(session),
    ...nameCalls(session),
    ...listingCalls(session),
    ...metadataCalls(session),
    ...xattrCalls(session),
    cp: (source: unknown, destination: unknown, options?: unknown) =>
      cp(calls as Volume, source, destination, options),
    get readOnly() {
      return volume.readOnly;
    },
    sync: () => session.run({ syscall: 'sync' }, () => volume.sync()),
    close: () => session.close(),
    [Symbol.asyncDispose]: () => session.close(),
  };
  // The calls take anything and check it. Node's overloads say which arguments give which result.
  return calls as Volume;
}
