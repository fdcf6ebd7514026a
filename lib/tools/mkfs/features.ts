/**
 * A new volume's features: those of its type, edited by lists in the syntax of `mke2fs -O`. A default
 * that only serves another feature goes with it. Whatever else cannot be had is refused by name.
 */
import { InodefsError } from '../../errors.js';
import { type Feature, FEATURES } from '../../layout/features.js';

const EXT2: Feature[] = ['ext_attr', 'resize_inode', 'dir_index', 'filetype', 'sparse_super', 'large_file'];
const EXT3: Feature[] = [...EXT2, 'has_journal'];
const EXT4: Feature[] = [
  ...EXT3,
  'extent',
  '64bit',
  'flex_bg',
  'huge_file',
  'dir_nlink',
  'extra_isize',
  'metadata_csum',
];
const TYPES = new Map(Object.entries({ ext2: EXT2, ext3: EXT3, ext4: EXT4 }));
export const DEFAULT_TYPE = 'ext4';

const OFFERED: readonly Feature[] = [
  ...EXT4,
  'casefold',
  'ea_inode',
  'encrypt',
  'fast_commit',
  'inline_data',
  'large_dir',
  'meta_bg',
  'metadata_csum_seed',
  'orphan_file',
  'sparse_super2',
  'stable_inodes',
  'uninit_bg',
];

const ALIASES = new Map(
  Object.entries({ extents: 'extent', uninit_groups: 'uninit_bg', fname_encoding: 'casefold' }),
);
/** Any flag also goes by its set and its bit, as in FEATURE_I6. */
const SET_LETTERS = { compatible: 'c', readOnlyCompatible: 'r', incompatible: 'i' };

/** The first of each pair needs the second. */
const NEEDS: readonly [Feature, Feature][] = [
  ['64bit', 'extent'],
  ['metadata_csum_seed', 'metadata_csum'],
  ['ea_inode', 'ext_attr'],
  ['encrypt', 'ext_attr'],
  ['inline_data', 'ext_attr'],
  ['fast_commit', 'has_journal'],
  ['orphan_file', 'has_journal'],
];

export class FeatureChoice {
  readonly enabled: Set<Feature>;
  /** What was named, and whether to turn it on. The last word counts. */
  private readonly asked = new Map<Feature, boolean>();

  constructor({ type = DEFAULT_TYPE, features = [] }: { type?: string; features?: readonly string[] }) {
    if (!TYPES.has(type)) throw refusal('the type must be ext2, ext3 or ext4');
    this.enabled = new Set(TYPES.get(type));
    for (const word of features.flatMap((list) => list.match(/[^\s,]+/g) ?? [])) this.apply(word);
    if (this.has('metadata_csum')) this.enabled.delete('uninit_bg'); // It has stronger checksums in the same field.
    for (const [feature, needed] of NEEDS) {
      if (this.has(feature) && !this.has(needed)) {
        throw refusal(`the feature ${feature} needs ${needed}; add ${needed} or ^${feature}`);
      }
    }
    if (this.has('meta_bg')) this.drop('resize_inode', 'cannot be combined with meta_bg');
    if (!this.has('sparse_super')) this.drop('resize_inode', 'needs sparse_super');
    // The resize inode is a sparse file of gigabytes.
    if (this.forbids('large_file')) this.drop('resize_inode', 'needs large_file');
    if (this.has('resize_inode')) this.enabled.add('large_file');
  }

  has(feature: Feature): boolean {
    return this.enabled.has(feature);
  }

  demands(feature: Feature): boolean {
    return this.asked.get(feature) === true;
  }

  forbids(feature: Feature): boolean {
    return this.asked.get(feature) === false;
  }

  /** Refuses if `feature` was asked for. `reason` follows its name. */
  assertOptional(feature: Feature, reason: string): void {
    if (this.demands(feature)) throw refusal(`the feature ${feature} ${reason}`);
  }

  drop(feature: Feature, reason: string): void {
    this.assertOptional(feature, reason);
    this.enabled.delete(feature);
  }

  private apply(word: string): void {
    if (/^(none|clear)$/i.test(word)) {
      this.enabled.clear();
      return this.asked.clear();
    }
    const feature = featureNamed(word.replace(/^[-+^]/, ''));
    const isOn = !/^[-^]/.test(word);
    if (isOn && !OFFERED.includes(feature)) {
      throw refusal(`cannot make a filesystem with the feature ${feature}; choose from ${offered()}`);
    }
    this.asked.set(feature, isOn);
    this.enabled[isOn ? 'add' : 'delete'](feature);
  }
}

const refusal = (message: string): InodefsError => new InodefsError('EINVAL', message);

const offered = (): string => OFFERED.toSorted().join(', ');

function featureNamed(given: string): Feature {
  const name = ALIASES.get(given.toLowerCase()) ?? given.toLowerCase();
  for (const [feature, [set, flag]] of Object.entries(FEATURES)) {
    if (name === feature || name === `feature_${SET_LETTERS[set]}${Math.log2(flag)}`)
      return feature as Feature;
  }
  throw refusal(`unknown feature ${JSON.stringify(given)}; choose from ${offered()}`);
}
