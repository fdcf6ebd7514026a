/** The `-o` options. Only known words reach the mount call, and the one free text is escaped. */
import { FILESYSTEM_NAME } from '../host/mount-table.js';
import { InodefsError } from '../errors.js';
import { NO_ID } from '../layout/inodes/inode.js';
import { parseSize } from '../size.js';

export interface MountOptions {
  readOnly: boolean;
  noRecovery: boolean;
  discard: boolean;
  fakeroot: boolean;
  /** With `fakeroot`: new files belong to whom their directory belongs. */
  edit: boolean;
  /** Every change is committed before it is answered; with `dirsync`, every change of a name. */
  sync: boolean;
  dirsync: boolean;
  /** Who may use the mount besides its owner. */
  allow: 'owner' | 'root' | 'other';
  suid: boolean;
  dev: boolean;
  exec: boolean;
  atime: 'relatime' | 'noatime' | 'strictatime';
  partition?: number;
  offset?: number;
  uid?: number;
  gid?: number;
}

const DEFAULTS: MountOptions = {
  readOnly: false,
  noRecovery: false,
  discard: false,
  fakeroot: false,
  edit: false,
  sync: false,
  dirsync: false,
  allow: 'owner',
  suid: false,
  dev: false,
  exec: true,
  atime: 'relatime',
};

const SWITCHES: Record<string, Partial<MountOptions>> = {
  ro: { readOnly: true },
  rw: { readOnly: false },
  norecovery: { noRecovery: true },
  noload: { noRecovery: true },
  discard: { discard: true },
  nodiscard: { discard: false },
  fakeroot: { fakeroot: true },
  edit: { edit: true, fakeroot: true },
  sync: { sync: true },
  async: { sync: false },
  dirsync: { dirsync: true },
  allow_other: { allow: 'other' },
  allow_root: { allow: 'root' },
  suid: { suid: true },
  nosuid: { suid: false },
  dev: { dev: true },
  nodev: { dev: false },
  // mount(8) keeps the words suid and dev to itself, so fstab needs others.
  allow_suid: { suid: true },
  allow_dev: { dev: true },
  exec: { exec: true },
  noexec: { exec: false },
  noatime: { atime: 'noatime' },
  atime: { atime: 'relatime' },
  relatime: { atime: 'relatime' },
  nostrictatime: { atime: 'relatime' },
  strictatime: { atime: 'strictatime' },
  norelatime: { atime: 'strictatime' },
};

const NUMBERS: Record<string, (text: string, name: string) => number> = {
  partition: wholeNumber,
  offset: parseSize,
  uid: wholeNumber,
  gid: wholeNumber,
};

/** These ask for what happens anyway. */
const IMPLIED = /^(|defaults|default_permissions|(no)?diratime|(no)?lazytime)$/;
/** These speak to mount(8) and to whoever reads fstab. */
const NOT_FOR_US = /^((no)?auto|(no)?user|users|owner|group|nofail|_netdev|(user=|comment=|[xX]-).*)$/;

function wholeNumber(text: string, name: string): number {
  if (/^\d+$/.test(text) && Number(text) < NO_ID) return Number(text);
  throw new InodefsError(
    'EINVAL',
    `the mount option ${name}= takes a whole number, not ${JSON.stringify(text)}`,
  );
}

function parseWord(word: string): Partial<MountOptions> {
  if (Object.hasOwn(SWITCHES, word)) return SWITCHES[word];
  if (IMPLIED.test(word) || NOT_FOR_US.test(word)) return {};
  const [, name = '', value] = /^(\w+)=(.*)$/.exec(word) ?? [];
  if (Object.hasOwn(NUMBERS, name)) return { [name]: NUMBERS[name](value, name) };
  const known = [...Object.keys(SWITCHES), ...Object.keys(NUMBERS).map((key) => `${key}=N`)].join(', ');
  throw new InodefsError('EINVAL', `unknown mount option ${JSON.stringify(word)}; choose from ${known}`);
}

/** Each text is a comma-separated list. Of two options that contradict, the later wins. */
export function parseMountOptions(texts: readonly string[]): MountOptions {
  const options = { ...DEFAULTS };
  for (const word of texts.flatMap((text) => text.split(','))) Object.assign(options, parseWord(word));
  if (!options.edit) return options;
  return { uid: process.getuid!(), gid: process.getgid!(), ...options };
}

/** What the kernel is told of a mount. */
export interface KernelOptions {
  /** What the mount table will show as the device. */
  readonly source: string;
  readonly words: readonly string[];
}

export function kernelOptions(options: MountOptions, source: string): KernelOptions {
  const words = [
    options.readOnly ? 'ro' : 'rw',
    ...(['suid', 'dev', 'exec'] as const).map((name) => (options[name] ? name : `no${name}`)),
    ...(['sync', 'dirsync'] as const).filter((name) => options[name]),
    ...(options.atime === 'noatime' ? ['noatime'] : []),
    // The kernel knows no allow_root: it lets everyone in, and the adapter turns the others away.
    ...(options.allow === 'owner' ? [] : ['allow_other']),
    ...(options.fakeroot ? [] : ['default_permissions']),
  ];
  return { source, words };
}

/** The option string for fusermount3 and libfuse. */
export function formatForHelper({ source, words }: KernelOptions): string {
  return [...words, `subtype=${FILESYSTEM_NAME}`, `fsname=${source.replace(/[\\,]/g, '\\$&')}`].join(',');
}
