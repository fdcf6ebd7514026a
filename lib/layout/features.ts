/**
 * Feature flags, under the names that mke2fs uses. A driver that does not know a flag may ignore
 * a compatible one, must not write with a read-only-compatible one, and must refuse the rest.
 */

export type FeatureSet = 'compatible' | 'readOnlyCompatible' | 'incompatible';

export const FEATURES = {
  has_journal: ['compatible', 0x4],
  ext_attr: ['compatible', 0x8],
  resize_inode: ['compatible', 0x10],
  dir_index: ['compatible', 0x20],
  sparse_super2: ['compatible', 0x200],
  fast_commit: ['compatible', 0x400],
  stable_inodes: ['compatible', 0x800],
  orphan_file: ['compatible', 0x1000],

  sparse_super: ['readOnlyCompatible', 0x1],
  large_file: ['readOnlyCompatible', 0x2],
  huge_file: ['readOnlyCompatible', 0x8],
  uninit_bg: ['readOnlyCompatible', 0x10],
  dir_nlink: ['readOnlyCompatible', 0x20],
  extra_isize: ['readOnlyCompatible', 0x40],
  quota: ['readOnlyCompatible', 0x100],
  bigalloc: ['readOnlyCompatible', 0x200],
  metadata_csum: ['readOnlyCompatible', 0x400],
  'read-only': ['readOnlyCompatible', 0x1000],
  project: ['readOnlyCompatible', 0x2000],
  shared_blocks: ['readOnlyCompatible', 0x4000],
  verity: ['readOnlyCompatible', 0x8000],
  orphan_present: ['readOnlyCompatible', 0x10000],

  compression: ['incompatible', 0x1],
  filetype: ['incompatible', 0x2],
  needs_recovery: ['incompatible', 0x4],
  journal_dev: ['incompatible', 0x8],
  meta_bg: ['incompatible', 0x10],
  extent: ['incompatible', 0x40],
  '64bit': ['incompatible', 0x80],
  mmp: ['incompatible', 0x100],
  flex_bg: ['incompatible', 0x200],
  ea_inode: ['incompatible', 0x400],
  dirdata: ['incompatible', 0x1000],
  metadata_csum_seed: ['incompatible', 0x2000],
  large_dir: ['incompatible', 0x4000],
  inline_data: ['incompatible', 0x8000],
  encrypt: ['incompatible', 0x10000],
  casefold: ['incompatible', 0x20000],
} as const satisfies Record<string, readonly [FeatureSet, number]>;

export type Feature = keyof typeof FEATURES;

const SUPPORTED: ReadonlySet<string> = new Set<Feature>([
  'sparse_super',
  'large_file',
  'huge_file',
  'uninit_bg',
  'dir_nlink',
  'extra_isize',
  'metadata_csum',
  'orphan_present',
  'filetype',
  'needs_recovery',
  'meta_bg',
  'extent',
  '64bit',
  'mmp',
  'flex_bg',
  'ea_inode',
  'metadata_csum_seed',
  'large_dir',
  'inline_data',
  'encrypt',
  'casefold',
]);

/** The names of the flags in `mask` that we do not implement. */
export function unsupportedFeatures(set: Exclude<FeatureSet, 'compatible'>, mask: number): string[] {
  return Array.from({ length: 32 }, (_, bit) => 2 ** bit)
    .filter((flag) => mask & flag)
    .map(
      (flag) =>
        Object.entries(FEATURES).find(([, known]) => known[0] === set && known[1] === flag)?.[0] ??
        `unknown flag 0x${flag.toString(16)}`,
    )
    .filter((name) => !SUPPORTED.has(name));
}
