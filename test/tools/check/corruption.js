// Seeded damage to a volume's metadata. Most of it is resealed, so that no checksum gives it away.
import { blockMap, mappedRuns } from '../../../dist/core/maps/block-map.js';
import { DirectoryRecord, entriesChecksum } from '../../../dist/layout/directories/entry.js';
import { IndexNode } from '../../../dist/layout/directories/hash-index.js';
import { ExtentNode } from '../../../dist/layout/inodes/extent.js';
import { GroupDescriptor } from '../../../dist/layout/group-descriptor.js';
import { Inode, INODE_FLAG } from '../../../dist/layout/inodes/inode.js';
import { OrphanBlock } from '../../../dist/layout/inodes/orphan-file.js';
import { Superblock } from '../../../dist/layout/superblock.js';
import { XattrBlock } from '../../../dist/layout/inodes/xattr.js';
import { openVolume } from '../../../dist/open-volume.js';
import { seededRandom } from '../../support/recording-device.js';

/** The structures of a sound image by kind, each as `{ name, start, length, seal(bytes, image) }`. */
export function findStructures(image) {
  const volume = openVolume(image, { readOnly: true });
  const { geometry, superblock, blockSize } = volume;
  const kinds = {};
  const add = (kind, name, start, length, seal) =>
    (kinds[kind] ??= []).push({ name: `${kind} ${name}`, start, length, seal });
  const addBlock = (kind, owner, block, seal) =>
    add(kind, `${block} of ${owner}`, block * blockSize, blockSize, seal);

  add('superblock', 0, 1024, 1024, (bytes) => new Superblock(bytes).seal());
  for (let group = 0; group < geometry.groupCount; group++) {
    const { descriptorsPerBlock, descriptorSize, inodesPerGroup, inodeSize } = geometry;
    const start =
      geometry.descriptorLocation(Math.floor(group / descriptorsPerBlock)) * blockSize +
      (group % descriptorsPerBlock) * descriptorSize;
    const descriptor = volume.groups.get(group);
    add('descriptor', group, start, descriptorSize, (bytes) =>
      new GroupDescriptor(bytes).seal(group, superblock, geometry),
    );
    for (const kind of ['block', 'inode']) {
      addBlock('bitmap', `group ${group}`, descriptor[`${kind}Bitmap`], (bytes, whole) => {
        const view = new GroupDescriptor(whole.subarray(start, start + descriptorSize));
        view.sealBitmap(kind, bytes, geometry);
        view.seal(group, superblock, geometry);
      });
    }
    for (let slot = 0; slot < inodesPerGroup - descriptor.unusedInodes; slot++) {
      const number = group * inodesPerGroup + slot + 1;
      const position = descriptor.inodeTable * blockSize + slot * inodeSize;
      const bytes = Buffer.alloc(inodeSize);
      volume.device.read(bytes, position);
      const inode = new Inode(number, bytes, geometry.checksumSeed);
      const kind =
        number < geometry.firstInode
          ? 'reserved inode'
          : inode.isDirectory
            ? 'directory inode'
            : (inode.size > 0 && inode.size !== 200) || inode.isSymlink
              ? 'inode'
              : 'plain inode';
      add(kind, number, position, inodeSize, (bytes) =>
        new Inode(number, bytes, geometry.checksumSeed).seal(),
      );
      if (position % blockSize === 0 && inode.linkCount > 0)
        addBlock('table block', `inode ${number}`, position / blockSize);
      if (inode.linkCount > 0)
        addBlocksOf(volume, inode, (kind, block, seal) => addBlock(kind, `inode ${number}`, block, seal));
    }
  }
  volume.close();
  return kinds;
}

function addBlocksOf(volume, inode, add) {
  const { superblock, geometry } = volume;
  const { checksumSeed: seed, attributeBlock, number } = inode;
  if (attributeBlock)
    add('attribute block', attributeBlock, (bytes) =>
      new XattrBlock(bytes, attributeBlock, geometry.checksumSeed).seal(),
    );
  if (number === 7) return add('map block', inode.blockArea.readUInt32LE(13 * 4));
  if (number === superblock.journalInode)
    return add('special block', volume.committer.journal.file.runs[0].start);
  if (!inode.hasBlockMap) return;
  const map = blockMap(volume, inode);
  for (const block of map.ownBlocks())
    add(
      'map block',
      block,
      inode.hasFlag(INODE_FLAG.extents) && ((bytes) => new ExtentNode(bytes).seal(seed)),
    );
  const blocks = [...mappedRuns(map)].flatMap(({ physical, length }) =>
    Array.from({ length }, (_, index) => physical + index),
  );
  const [first] = blocks;
  if (number === superblock.orphanFileInode)
    add('special block', first, (bytes) => new OrphanBlock(bytes, first, seed).seal());
  if (inode.isSymlink) add('special block', first);
  for (const block of inode.isDirectory ? blocks.slice(0, number === 11 ? 2 : undefined) : []) {
    if (block === first && inode.hasFlag(INODE_FLAG.index))
      add('index block', block, (bytes) => new IndexNode(bytes).seal(seed));
    else
      add(
        'directory block',
        block,
        (bytes) => (new DirectoryRecord(bytes, bytes.length - 12).checksum = entriesChecksum(bytes, seed)),
      );
  }
}

/** Narrows `structures` to the parts of inline inodes that say what they hold. */
export function inlineParts(image, structures) {
  const parts = {};
  for (const { name, start, length, seal } of [...structures['directory inode'], ...structures.inode]) {
    const inode = new Inode(0, image.subarray(start, start + length));
    if (!inode.hasFlag(INODE_FLAG.inlineData)) continue;
    for (const [part, from, to] of [
      ['mode and size', 0, 8],
      ['counts and flags', 0x18, 0x24],
      ['first entries', 0x28, 0x40],
      ['block area', 0x28, 0x64],
      ['attribute table', 0xa0, 0xc0],
      ['attributes', 0x80, length],
    ]) {
      (parts[`${inode.type} ${part}`] ??= []).push({
        name: `${name}, ${part}`,
        start: start + from,
        length: to - from,
        seal: (_, whole) => seal(whole.subarray(start, start + length)),
      });
    }
  }
  return parts;
}

/** Damages one to three structures in `image`, a Buffer, and says how. */
export function corrupt(image, structures, seed) {
  const random = seededRandom(seed);
  const pick = (list) => list[random(list.length)];
  const checksummed = new Superblock(image.subarray(1024, 2048)).has('metadata_csum');
  return Array.from({ length: pick([1, 1, 1, 2, 3]) }, () => {
    const { name, start, length, seal } = pick(pick(Object.values(structures)));
    const bytes = image.subarray(start, start + length);
    // Much of a structure is padding, so most damage falls near bytes that hold something.
    const filled = [...bytes.keys()].filter(
      (at) => bytes[at] !== 0 && (at < 128 || bytes[at] !== bytes[at - 1]),
    );
    const near = filled.length > 0 && random(4) > 0 ? pick(filled) + random(4) : random(length);
    const at = Math.min(near, length - 1);
    const scramble = (part) => part.forEach((_, index) => (part[index] = random(256)));
    const flip = () => (bytes[at] ^= 1 << random(8));
    const [how, damage] = pick([
      ['a bit flipped', flip],
      ['a bit flipped', flip],
      ['a random byte', () => (bytes[at] ^= 1 + random(255))],
      ['a small word', () => bytes.writeUInt32LE(random(pick([16, 256, 3000])), at & ~3)],
      ['a word cleared or set', () => bytes.fill(pick([0, 0xff]), at & ~3, (at & ~3) + 4)],
      ['a random stretch', () => scramble(bytes.subarray(at, at + 2 + random(30)))],
      ['all of it lost', () => (random(2) ? scramble(bytes) : bytes.fill(0))],
    ]);
    damage();
    let sealed = Boolean(seal) && (checksummed || name.startsWith('descriptor')) && random(4) > 0;
    try {
      if (sealed) seal(bytes, image);
    } catch {
      sealed = false; // The damage has moved the checksum's place out of the block.
    }
    return `${name}: ${how} at byte 0x${at.toString(16)}${sealed ? ', resealed' : ''}`;
  }).join('; ');
}
