/** The volume behind a mount: how it is opened, described and closed, on either transport. */
import type { Volume } from '../../core/volume/volume.js';
import type { MountEntry } from '../../host/mount-table.js';
import { namespaceIds } from '../../host/user-namespace.js';
import { InodefsError } from '../../errors.js';
import { loadHardwareCrc } from '../../layout/checksum.js';
import { openVolume } from '../../open-volume.js';
import { Adapter } from '../../fuse/adapter.js';
import { descriptorNamed, nameOfImage } from '../descriptors.js';
import { kernelOptions, type KernelOptions } from '../options.js';
import { PlaceholderAdapter } from './placeholders.js';
import type { MountRequest, VolumeStatus, Warn } from '../request.js';

const DEFAULT_WRITEBACK_INTERVAL = 1000;

export class MountedVolume {
  private panic!: (value: unknown) => void;
  /** Under `errors=panic`, resolves at the first corruption or device failure. */
  readonly panicked = new Promise((resolve) => (this.panic = resolve));
  private readonly volume: Volume;
  readonly adapter: Adapter;
  /** A volume that cannot be written is mounted read-only, whatever was asked. */
  readonly kernelOptions: KernelOptions;
  private readonly writable: boolean;
  private tick: NodeJS.Timeout | undefined;
  /** The mount has been made read-only, though the volume is open for writing. */
  private frozen = false;
  private closed = false;

  constructor(
    private readonly request: MountRequest,
    warn: Warn,
  ) {
    const { image, directory, options, cacheEntries, cacheBytes, grow } = request;
    loadHardwareCrc(); // Later, the search for its package could lead into the mount.
    const readOnly = options.readOnly || options.noRecovery;
    // Whoever mounted a descriptor may have let everybody in, and they must not all be root.
    const exposed =
      options.fakeroot && descriptorNamed(directory) !== undefined && namespaceIds('uid').count > 1;
    const onlyUser = options.allow === 'root' || exposed ? process.getuid!() : undefined;
    const settings = { ...options, readOnly, orReadOnly: true, cacheEntries, cacheBytes, grow, warn };
    // The kernel caches what is read from the mount, so the image's pages are a second copy.
    this.volume = openVolume(image, { ...settings, dropBehind: true });
    const report = (message: string): void => {
      warn(message);
      if (options.panic && this.volume.failure) this.panic(undefined);
    };
    const Kind = request.placeholders ? PlaceholderAdapter : Adapter;
    this.adapter = new Kind(this.volume, report, { ...options, onlyUser });
    this.writable = !this.volume.readOnly;
    this.kernelOptions = kernelOptions({ ...options, readOnly: !this.writable }, nameOfImage(image));
  }

  /** Call it once the directory is mounted: a mount that FUSE refuses leaves the image untouched. */
  markInUse(): void {
    const { committer, superblock } = this.volume;
    committer.markInUse();
    // For those who check a volume after so many mounts. These reach the disk by the time it closes.
    superblock.mountTime = this.volume.now().seconds;
    superblock.mountCount = (superblock.mountCount + 1) & 0xffff;
  }

  /** Call it after serving requests. An idle mount has no timer. */
  scheduleWriteBack(): void {
    if (this.tick || this.closed || !this.volume.dirty) return;
    this.tick = setTimeout(() => {
      this.tick = undefined;
      this.writeBack();
    }, this.request.writebackInterval ?? DEFAULT_WRITEBACK_INTERVAL);
  }

  /** Takes on what a remount has changed. `places` are the mount and its bind mounts. */
  follow(places: readonly MountEntry[]): void {
    if (places.length === 0 || this.closed) return;
    const has = (word: string): boolean => places.every(({ options }) => options.includes(word));
    const freezing = places[0].readOnly && !this.frozen;
    this.frozen = places[0].readOnly;
    const asked = this.request.options.atime;
    const atime = this.frozen || has('noatime') ? 'noatime' : asked === 'noatime' ? 'relatime' : asked;
    this.adapter.options = { ...this.adapter.options, atime, sync: has('sync') };
    if (freezing && this.writable) this.writeBack();
  }

  status(): VolumeStatus {
    const { readOnly, cache, committer, blockSize, failure } = this.volume;
    return {
      readOnly: readOnly || this.frozen,
      mayWrite: !readOnly,
      cacheHits: cache.hits,
      cacheMisses: cache.misses,
      dirtyBytes: cache.dirtyCount * blockSize,
      lastCommit: committer.lastCommit ? new Date(committer.lastCommit).toISOString() : null,
      failure: failure?.message ?? null,
    };
  }

  /** Throws unless everything is saved, and the volume is as sound as it was found. */
  close(): void {
    this.closed = true;
    clearTimeout(this.tick);
    this.volume.close();
    const { failure, device } = this.volume;
    if (failure && (this.writable || this.request.options.panic)) {
      throw new InodefsError('EUCLEAN', `${device.name} needs "inodefs check": ${failure.message}`);
    }
    if (this.adapter.failures.loss) throw new InodefsError('EIO', this.adapter.failures.loss);
  }

  /** No caller waits for it, so a failure becomes a warning. */
  private writeBack(): void {
    try {
      if (this.frozen) this.volume.markClean();
      else this.volume.writeBack();
    } catch (error) {
      this.adapter.failures.report(`write-back failed: ${(error as Error).message}`);
    }
  }
}
