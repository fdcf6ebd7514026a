/** The public library. What this file exports is kept for good; the rest of lib/ is free to change. */
export { format } from './api/format.js';
export { mount } from './api/mount.js';
export { openImage } from './api/open-image.js';
export type {
  Dir,
  FileHandle,
  FormatOptions,
  Mount,
  MountOptions,
  OpenOptions,
  Volume,
} from './api/types.js';
