/** The public library. What this file exports is kept for good; the rest of lib/ is free to change. */
export { format } from './api/format.js';
export { mount } from './api/mount.js';
export { openImage } from './api/open-image.js';
export { check } from './api/tools/check.js';
export { exportTar } from './api/tools/export-tar.js';
export { defragment, resize, trim, tune } from './api/tools/maintenance.js';
export type {
  CheckOptions,
  CheckResult,
  DefragmentOptions,
  DefragmentResult,
  Dir,
  ExportOptions,
  FileHandle,
  FormatOptions,
  Mount,
  MountOptions,
  OpenOptions,
  ResizeOptions,
  ResizeResult,
  ToolOptions,
  TuneOptions,
  TuneResult,
  Volume,
} from './api/types.js';
