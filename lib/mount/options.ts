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
  /** Corruption always ends writing. With this it ends the mount. */
  panic: boolean;
  autoUnmount: boolean;
  /** The volume's own structures count towards its size. */
  minixDf: boolean;
  /** What the mount table shows in place of the image. */
  fsname?: string;
  partition?: number;
  offset?: number;
  allowLinkedFiles?: boolean;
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
  panic: false,
  autoUnmount: false,
  minixDf: false,
};

const SWITCHES: Record<string, Partial<MountOptions>> = {
  ro: { readOnly: true },
  rw: { readOnly: false },
  norecovery: { noRecovery: true },
  noload: { noRecovery: true },
  discard: { discard: true },
  nodiscard: { discard: false },
  allow_linked_files: { allowLinkedFiles: true },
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
  'errors=remount-ro': { panic: false },
  'errors=continue': { panic: false },
  'errors=panic': { panic: true },
  auto_unmount: { autoUnmount: true },
  minixdf: { minixDf: true },
  bsddf: { minixDf: false },
};

const NUMBERS: Record<string, (text: string, name: string) => number> = {
  partition: wholeNumber,
  offset: parseSize,
  uid: wholeNumber,
  gid: wholeNumber,
};

/** These ask for what happens anyway. */
const IMPLIED = /^(defaults|default_permissions|acl|user_xattr|loop|(no)?diratime|(no)?lazytime)$/;
/** These speak to mount(8) and to whoever reads fstab. */
const NOT_FOR_US = /^((no)?auto|(no)?user|users|owner|group|nofail|_netdev|(user=|comment=|[xX]-).*)$/;

function wholeNumber(text: string, name: string): number {
  if (/^\d+$/.test(text) && Number(text) < NO_ID) return Number(text);
  throw new InodefsError(
    'EINVAL',
    `the mount option ${name}= takes a whole number, not ${JSON.stringify(text)}`,
  );
}

/** A backslash keeps the next character, as in libfuse. The words keep their backslashes. */
export const splitOptions = (texts: readonly string[]): string[] =>
  texts.flatMap((text) => text.match(/(?:\\.|[^,])+/gs) ?? []);

export const unescapeOption = (text: string): string => text.replace(/\\(.)/gs, '$1');

function sourceName(text: string): string {
  if (/^\P{Cc}+$/u.test(text)) return unescapeOption(text);
  throw new InodefsError('EINVAL', 'the mount option fsname= takes a name, without control characters');
}

function parseWord(word: string): Partial<MountOptions> {
  if (Object.hasOwn(SWITCHES, word)) return SWITCHES[word];
  if (IMPLIED.test(word) || NOT_FOR_US.test(word)) return {};
  if (word === 'noacl' || word === 'nouser_xattr') {
    throw new InodefsError(
      'ENOTSUP',
      `${word} is not supported: ACLs and attributes are always on, as in ext4`,
    );
  }
  const [, name = '', value] = /^(\w+)=(.*)$/s.exec(word) ?? [];
  if (name === 'fsname') return { fsname: sourceName(value) };
  if (Object.hasOwn(NUMBERS, name)) return { [name]: NUMBERS[name](value, name) };
  const known = [
    ...Object.keys(SWITCHES),
    ...Object.keys(NUMBERS).map((key) => `${key}=N`),
    'fsname=NAME',
  ].join(', ');
  throw new InodefsError('EINVAL', `unknown mount option ${JSON.stringify(word)}; choose from ${known}`);
}

/** Each text is a comma-separated list. Of two options that contradict, the later wins. */
export function parseMountOptions(texts: readonly string[]): MountOptions {
  const options = { ...DEFAULTS };
  for (const word of splitOptions(texts)) Object.assign(options, parseWord(word));
  if (!options.edit) return options;
  return { uid: process.getuid!(), gid: process.getgid!(), ...options };
}

/** What the kernel is told of a mount. */
export interface KernelOptions {
  /** What the mount table will show as the device. */
  readonly source: string;
  readonly words: readonly string[];
}

export function kernelOptions(options: MountOptions, image: string): KernelOptions {
  const words = [
    options.readOnly ? 'ro' : 'rw',
    ...(['suid', 'dev', 'exec'] as const).map((name) => (options[name] ? name : `no${name}`)),
    ...(['sync', 'dirsync'] as const).filter((name) => options[name]),
    ...(options.atime === 'noatime' ? ['noatime'] : []),
    // The kernel knows no allow_root: it lets everyone in, and the adapter turns the others away.
    ...(options.allow === 'owner' ? [] : ['allow_other']),
    ...(options.fakeroot ? [] : ['default_permissions']),
  ];
  return { source: options.fsname ?? image, words };
}

/** The option string for fusermount3 and libfuse. */
export function formatForHelper({ source, words }: KernelOptions): string {
  return [...words, `subtype=${FILESYSTEM_NAME}`, `fsname=${source.replace(/[\\,]/g, '\\$&')}`].join(',');
}
