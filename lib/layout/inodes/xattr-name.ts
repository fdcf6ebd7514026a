/** The names of extended attributes, as Linux shows them and as the disk abbreviates them. */

/** On the disk, a number stands for the start of a name. */
export const XATTR_INDEX = {
  user: 1,
  accessAcl: 2,
  defaultAcl: 3,
  trusted: 4,
  security: 6,
  system: 7,
} as const;

export interface XattrKey {
  readonly index: number;
  readonly suffix: Buffer;
}

/** Holds what does not fit the block area of an inode with inline data. Users never see it. */
export const INLINE_DATA_KEY: XattrKey = { index: XATTR_INDEX.system, suffix: Buffer.from('data') };

/** The names that Linux shows. One without a final dot is a whole name. */
const NAMESPACES = [
  { index: XATTR_INDEX.security, prefix: 'security.' },
  { index: XATTR_INDEX.accessAcl, prefix: 'system.posix_acl_access' },
  { index: XATTR_INDEX.defaultAcl, prefix: 'system.posix_acl_default' },
  { index: XATTR_INDEX.user, prefix: 'user.' },
  { index: XATTR_INDEX.trusted, prefix: 'trusted.' },
];

export const isAcl = ({ index }: XattrKey): boolean =>
  index === XATTR_INDEX.accessAcl || index === XATTR_INDEX.defaultAcl;

export const sameKey = (a: XattrKey, b: XattrKey): boolean =>
  a.index === b.index && a.suffix.equals(b.suffix);

/** Undefined for a name outside the known namespaces. */
export function keyOfName(name: Buffer): XattrKey | undefined {
  const text = name.toString('latin1');
  const namespace = NAMESPACES.find(({ prefix }) => text.startsWith(prefix));
  const key = namespace && { index: namespace.index, suffix: name.subarray(namespace.prefix.length) };
  return key && isAcl(key) && key.suffix.length > 0 ? undefined : key;
}

/** Undefined for an attribute that is kept but not shown. */
export function nameOfKey({ index, suffix }: XattrKey): Buffer | undefined {
  const namespace = NAMESPACES.find((known) => known.index === index);
  return namespace && Buffer.concat([Buffer.from(namespace.prefix), suffix]);
}
