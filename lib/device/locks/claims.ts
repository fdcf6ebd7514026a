/**
 * The lock for hosts that offer us none. A holder makes an empty file, its claim, and then looks for claims
 * that contradict it: of two who come at once, at least one sees the other. Claims lie in a folder beside
 * the image, which other machines see, and among the temporary files, where all names of the image meet.
 *
 * A claim's name says who made it, and it is void once that process has ended. Where that cannot be told,
 * it is a lease, which its holder renews. Whoever ends a lease removes the claim, and the holder stops writing.
 */
import fs from 'node:fs';
import os from 'node:os';
import { dirname, join } from 'node:path';
import { hasCode } from '../../errors.js';
import { isRunning, orUndefined, thisProcess } from './holders.js';

export const CLAIM_FOLDER = /^\.inodefs-[\d-]+\.lock$/;
const CLAIM = /^(reader|writer)-([\da-f]*)-(\d*)-([1-9]\d*)-(\d*)-\d+$/;
const [RENEWAL_MILLISECONDS, LEASE_MILLISECONDS] = [2000, 60_000];
/** Anyone may add a claim, and remove only their own. */
const SHARED_FOLDER = 0o1777;
const OPEN_TO_OTHERS = 0o066n;
const MOST_TRIES = 5;

export class Claims {
  private readonly image: fs.BigIntStats;
  private readonly folders: string[];
  /** Our own, by their paths. They stay open, since a folder above them may be renamed. */
  private readonly held = new Map<string, number>();
  private renewed = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    descriptor: number,
    path: string,
    private readonly readOnly: boolean,
  ) {
    const { dev, ino, rdev } = (this.image = fs.fstatSync(descriptor, { bigint: true }));
    const isFile = this.image.isFile();
    const name = `.inodefs-${isFile ? `${dev}-${ino}` : rdev}.lock`;
    const temporary = new Set([os.tmpdir(), ...(process.platform === 'win32' ? [] : ['/tmp'])]);
    const real = isFile ? orUndefined(() => fs.realpathSync.native(path)) : undefined;
    this.folders = [...temporary].map((directory) => join(directory, name));
    // Each machine has its own number for a shared filesystem.
    if (real) this.folders.push(join(dirname(real), `.inodefs-${ino}.lock`));
  }

  /** Returns false if there is no place for a claim. */
  stake(): boolean {
    const { host, namespace, pid, start } = thisProcess();
    const name = [
      this.readOnly ? 'reader' : 'writer',
      host,
      namespace,
      pid,
      start,
      Math.floor(Math.random() * 2 ** 48),
    ].join('-');
    for (const folder of this.folders) {
      const descriptor = createIn(folder, name);
      if (descriptor !== undefined) this.held.set(join(folder, name), descriptor);
    }
    this.renewed = Date.now();
    this.timer = setInterval(() => orUndefined(() => this.renew()), RENEWAL_MILLISECONDS).unref();
    return this.held.size > 0;
  }

  /** A claim that contradicts ours, if any. Void ones are cleared away. */
  rival(): { pid: string; path: string } | undefined {
    const ownNames = [...this.held.keys()];
    for (const folder of this.folders) {
      if (!fs.existsSync(folder)) continue;
      for (const name of orUndefined(() => fs.readdirSync(folder)) ?? []) {
        const [, role, host, namespace, pid, start] = CLAIM.exec(name) ?? [];
        const path = join(folder, name);
        const status = orUndefined(() => fs.lstatSync(path));
        if (!role || !status || ownNames.some((own) => own.endsWith(name)) || !this.concerns(status.uid))
          continue;
        const running = status.size === 0 && isRunning({ host, namespace, pid, start }, status.mtimeMs);
        if (running === false) remove(path);
        const hasLapsed = running === undefined && Date.now() - status.mtimeMs > LEASE_MILLISECONDS;
        if (running === false || (hasLapsed && remove(path))) continue;
        if (role === 'writer' || !this.readOnly) return { pid, path };
      }
    }
    return undefined;
  }

  /** Comes before every write, since a busy process has no timers. */
  renew(): void {
    if (Math.abs(Date.now() - this.renewed) < RENEWAL_MILLISECONDS) return;
    const now = new Date();
    for (const descriptor of this.held.values()) {
      fs.futimesSync(descriptor, now, now);
      if (fs.fstatSync(descriptor).nlink === 0) throw new Error('its lock has been taken away');
    }
    this.renewed = now.getTime();
  }

  release(): void {
    clearInterval(this.timer);
    for (const [path, descriptor] of this.held) {
      // A claim that is not empty is void, which serves if it is no longer at its path.
      if (!fs.existsSync(path)) orUndefined(() => fs.writeSync(descriptor, 'released\n'));
      fs.closeSync(descriptor);
      remove(path);
    }
    this.held.clear();
  }

  /** Anyone can write among the temporary files, but must not lock an image that they could not open. */
  private concerns(uid: number): boolean {
    const { image } = this;
    return [0, process.geteuid?.(), Number(image.uid)].includes(uid) || (image.mode & OPEN_TO_OTHERS) !== 0n;
  }
}

/** The last holder to leave removes the folder, perhaps just as we enter it. */
function createIn(folder: string, name: string): number | undefined {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    orUndefined(() => makeSharedFolder(folder));
    try {
      return fs.lstatSync(folder).isDirectory() ? fs.openSync(join(folder, name), 'wx', 0o644) : undefined;
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) break;
    }
  }
  return undefined;
}

function makeSharedFolder(folder: string): void {
  const { O_DIRECTORY, O_NOFOLLOW } = fs.constants;
  fs.mkdirSync(folder);
  const descriptor = fs.openSync(folder, O_DIRECTORY | O_NOFOLLOW);
  try {
    fs.fchmodSync(descriptor, SHARED_FOLDER);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Takes the folder along if that is then empty. Returns whether the claim is gone. */
function remove(path: string): boolean {
  orUndefined(() => fs.unlinkSync(path));
  orUndefined(() => fs.rmdirSync(dirname(path)));
  return !fs.existsSync(path);
}
