/** The `-o` options. Only known words reach the mount call, and the one free text is escaped. */
import { InodefsError } from '../errors.js';

export interface MountOptions {
  readOnly: boolean;
  allowOther: boolean;
  /** Options that the kernel applies by itself, such as `noexec`. */
  flags: string[];
}

const SWITCHES = ['exec', 'suid', 'dev', 'atime'];
const FLAGS = SWITCHES.flatMap((name) => [name, `no${name}`]);
/** Accepted for the sake of habit and fstab: they ask for what happens anyway. */
const IMPLIED = ['', 'defaults', 'default_permissions'];

/** Each text is a comma-separated list. Of two options that contradict, the later wins. */
export function parseMountOptions(texts: readonly string[]): MountOptions {
  const options: MountOptions = { readOnly: false, allowOther: false, flags: [] };
  for (const word of texts.flatMap((text) => text.split(','))) {
    if (word === 'ro' || word === 'rw') options.readOnly = word === 'ro';
    else if (word === 'allow_other') options.allowOther = true;
    else if (FLAGS.includes(word)) {
      const name = word.replace(/^no/, '');
      options.flags = [...options.flags.filter((flag) => flag !== name && flag !== `no${name}`), word];
    } else if (!IMPLIED.includes(word)) {
      const known = ['ro', 'rw', 'allow_other', ...FLAGS].join(', ');
      throw new InodefsError('EINVAL', `unknown mount option ${JSON.stringify(word)}; choose from ${known}`);
    }
  }
  return options;
}

/** The option string for libfuse. `source` is what the mount table will show as the device. */
export function formatMountOptions(options: MountOptions, source: string): string {
  return [
    options.readOnly ? 'ro' : 'rw',
    ...(options.allowOther ? ['allow_other'] : []),
    ...options.flags,
    'default_permissions',
    'subtype=inodefs',
    `fsname=${source.replace(/[\\,]/g, '\\$&')}`,
  ].join(',');
}
