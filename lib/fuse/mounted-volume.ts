/** The volume behind a mount: how it is opened, described and closed, on either transport. */
import type { Volume } from '../core/volume.js';
import { InodefsError } from '../errors.js';
import { loadHardwareCrc } from '../layout/checksum.js';
import { openVolume } from '../tools/image.js';
import { Adapter } from './adapter.js';
import { formatMountOptions, needsPermissionChecks } from './mount-options.js';
import type { MountRequest, VolumeStatus, Warn } from './mount-request.js';

const DEFAULT_WRITEBACK_INTERVAL = 1000;

export class MountedVolume {
  readonly volume: Volume;
  readonly adapter: Adapter;
  /** For libfuse. A volume that cannot be written is mounted read-only, whatever was asked. */
  readonly fuseOptions: string;
  readonly writebackInterval: number;
  private readonly writable: boolean;

  constructor(request: MountRequest, warn: Warn) {
    const { image, options, cacheEntries, cacheBytes, grow } = request;
    loadHardwareCrc();
    const readOnly = options.readOnly || options.noRecovery;
    const onlyUser = options.allow === 'root' ? process.getuid!() : undefined;
    this.volume = openVolume(image, {
      ...options,
      readOnly,
      orReadOnly: true,
      cacheEntries,
      cacheBytes,
      grow,
      warn,
    });
    this.adapter = new Adapter(this.volume, warn, {
      ...options,
      onlyUser,
      unchecked: !needsPermissionChecks(options),
    });
    this.writable = !this.volume.readOnly;
    this.fuseOptions = formatMountOptions({ ...options, readOnly: !this.writable }, image);
    this.writebackInterval = request.writebackInterval ?? DEFAULT_WRITEBACK_INTERVAL;
  }

  /** Call it once the directory is mounted: a mount that FUSE refuses leaves the image untouched. */
  markInUse(): void {
    const { committer, superblock } = this.volume;
    committer.markInUse();
    // For those who check a volume after so many mounts. These reach the disk by the time it closes.
    superblock.mountTime = this.volume.now().seconds;
    superblock.mountCount = (superblock.mountCount + 1) & 0xffff;
  }

  status(): VolumeStatus {
    const { readOnly, cache, committer, blockSize, failure } = this.volume;
    return {
      readOnly,
      cacheHits: cache.hits,
      cacheMisses: cache.misses,
      dirtyBytes: cache.dirtyCount * blockSize,
      lastCommit: committer.lastCommit ? new Date(committer.lastCommit).toISOString() : null,
      failure: failure?.message ?? null,
    };
  }

  /** Throws unless everything is saved, and the volume is as sound as it was found. */
  close(): void {
    this.volume.close();
    const { failure, device } = this.volume;
    if (failure && this.writable) {
      throw new InodefsError('EUCLEAN', `${device.name} needs "inodefs check": ${failure.message}`);
    }
  }
}
