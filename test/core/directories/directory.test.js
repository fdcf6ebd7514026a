import fs from 'node:fs';
import t from 'tap';
import { listDirectory } from '../../../dist/core/directories/listing.js';
import { create, link, lookup, rmdir, unlink } from '../../../dist/core/directories/namespace.js';
import { rename } from '../../../dist/core/directories/rename.js';
import { Volume } from '../../../dist/core/volume/volume.js';
import { openFileDevice } from '../../../dist/device/file-device.js';
import { FILE_TYPE, ROOT_INODE } from '../../../dist/layout/inodes/inode.js';
import { assertClean, attempt, debugfs, GEOMETRIES, mke2fs } from '../../support/images.js';

const bytes = (text) => Buffer.from(text);
const longName = (index) => `é${index}`.padEnd(254, 'x');
const mixedName = (index) => `é${index}`.padEnd((index * 37) % 255, 'x');
const range = (count, name) => Array.from({ length: count }, (_, index) => name(index));
const interiorLevels = (image) => Number(/Indirect levels: (\d)/.exec(debugfs(image, 'htree /d'))?.[1]);

function withVolume(image, action, options) {
  const volume = Volume.open(openFileDevice(image), options);
  try {
    return action(volume);
  } finally {
    volume.close();
  }
}

/** Makes /d and fills it with links to /f. */
function populate(volume, names) {
  const directory = create(volume, ROOT_INODE, bytes('d'), FILE_TYPE.directory | 0o755).number;
  const file = create(volume, ROOT_INODE, bytes('f'), FILE_TYPE.file | 0o644).number;
  for (const name of names) link(volume, file, directory, bytes(name));
  return { directory, file };
}

function list(volume, directory, pageSize = 50, betweenPages = () => {}) {
  const names = [];
  for (let cookie = 0; ; betweenPages()) {
    const end = names.length + pageSize;
    listDirectory(volume, directory, cookie, (name, _inode, _type, next) => {
      if (names.length === end) return false;
      names.push(name.toString());
      cookie = next;
      return true;
    });
    if (names.length < end) return names;
  }
}

function assertHolds(t, volume, directory, names, pageSize) {
  const missing = names.filter((name) => !lookup(volume, directory, bytes(name)));
  t.equal(missing.length, 0, 'every name is found');
  t.equal(lookup(volume, directory, bytes('absent')), undefined);
  const listed = list(volume, directory, pageSize).sort();
  t.ok(listed.join('/') === ['.', '..', ...names].sort().join('/'), 'every name is listed once');
}

const VARIANTS = [
  ...GEOMETRIES,
  { name: 'linear with checksums', blockSize: 1024, features: '^dir_index' },
  { name: 'revision 0', type: 'ext2', blockSize: 1024, features: 'none', args: ['-r', 0] },
];

for (const variant of VARIANTS) {
  t.test(`${variant.name}: a directory grows, moves and empties`, async (t) => {
    const image = mke2fs(t, variant);
    const names = range(1200, mixedName);
    const { directory } = withVolume(image, (volume) => populate(volume, names), { cacheEntries: 32 });
    assertClean(t, image);
    withVolume(image, (volume) => {
      assertHolds(t, volume, directory, names);
      const parent = create(volume, ROOT_INODE, bytes('p'), FILE_TYPE.directory | 0o755).number;
      rename(volume, ROOT_INODE, bytes('d'), parent, bytes('d'));
      for (const name of names.splice(1, 700)) unlink(volume, directory, bytes(name));
      assertHolds(t, volume, directory, names);
    });
    assertClean(t, image);
    withVolume(image, (volume) => {
      const parent = lookup(volume, ROOT_INODE, bytes('p')).number;
      for (const name of names.slice(1)) unlink(volume, directory, bytes(name));
      t.throws(() => rmdir(volume, parent, bytes('d')), { code: 'ENOTEMPTY' });
      unlink(volume, directory, bytes(names[0]));
      rmdir(volume, parent, bytes('d'));
    });
    assertClean(t, image);
  });

  t.test(`${variant.name}: a listing survives growth and removal between its pages`, async (t) => {
    const image = mke2fs(t, variant);
    const names = range(30, (index) => `old${index}`);
    withVolume(image, (volume) => {
      const { directory, file } = populate(volume, names);
      const pending = range(200, mixedName);
      const listed = list(volume, directory, 3, () => {
        const added = pending.splice(0, 20);
        for (const name of added) link(volume, file, directory, bytes(name));
        for (const name of added.slice(15)) unlink(volume, directory, bytes(name));
      });
      t.same(listed.filter((name) => name.startsWith('old')).sort(), names.sort());
    });
    assertClean(t, image);
  });
}

for (const hash of ['legacy', 'half_md4', 'tea']) {
  for (const [signedness, flags] of Object.entries({ signed: 1, unsigned: 2 })) {
    t.test(`${signedness} ${hash}: e2fsck accepts our index, and we use the one it rebuilds`, async (t) => {
      const image = mke2fs(t, { blockSize: 1024 });
      debugfs(image, [`ssv def_hash_version ${hash}`, `ssv flags ${flags}`], { write: true });
      const names = range(700, longName);
      const { directory, file } = withVolume(image, (volume) => populate(volume, names.slice(0, 600)));
      t.equal(interiorLevels(image), 1);
      assertClean(t, image);
      t.ok(attempt('e2fsck', ['-fyD', image]).status <= 1);
      withVolume(image, (volume) => {
        for (const name of names.slice(600)) link(volume, file, directory, bytes(name));
        assertHolds(t, volume, directory, names);
      });
      assertClean(t, image);
    });
  }
}

t.test('names with one hash are found across leaves', async (t) => {
  const image = mke2fs(t, { blockSize: 1024 });
  debugfs(image, 'ssv def_hash_version tea', { write: true });
  // TEA cannot tell a key from one with the top bits of its first two words flipped.
  const names = range(16, (variant) => {
    const name = Buffer.alloc(240, 'a');
    for (let bit = 0; bit < 4; bit++) if (variant & (1 << bit)) name[bit * 16] = name[bit * 16 + 4] = 0xe1;
    return name;
  });
  withVolume(image, (volume) => {
    const { directory } = populate(volume, names);
    t.equal(names.filter((name) => lookup(volume, directory, name)).length, names.length);
    t.equal(list(volume, directory, 1).length, names.length + 2);
  });
  t.match(debugfs(image, 'htree /d'), /Hash 0x\w{7}[13579bdf]/, 'a slot is marked as continued');
  assertClean(t, image);
});

t.test('large_dir lets an index grow a third level', async (t) => {
  const image = mke2fs(t, { blockSize: 1024, features: 'large_dir' });
  const names = range(36_000, longName);
  withVolume(image, (volume) => assertHolds(t, volume, populate(volume, names).directory, names));
  t.equal(interiorLevels(image), 2);
  assertClean(t, image);
});

t.test('without large_dir a full index gives ENOSPC and stays sound', async (t) => {
  const image = mke2fs(t, { blockSize: 1024 });
  withVolume(image, (volume) => {
    t.throws(() => populate(volume, range(50_000, longName)), { code: 'ENOSPC', message: /more names/ });
  });
  t.equal(interiorLevels(image), 1);
  assertClean(t, image);
});

for (const [damage, type, logical, offset, message] of [
  ['a changed leaf', 'ext4', 1, 9, /checksum is wrong/],
  ['a changed index root', 'ext4', 0, 0x28, /checksum is wrong/],
  ['a bad record length', 'ext2', 1, 4, /impossible length/],
  ['a bad index limit', 'ext2', 0, 0x20, /malformed/],
  ['an index slot past the end', 'ext2', 0, 0x26, /is missing/],
]) {
  t.test(`${damage} is reported as corruption`, async (t) => {
    const image = mke2fs(t, { type, blockSize: 1024, size: '8M' });
    const { directory } = withVolume(image, (volume) => populate(volume, range(20, longName)));
    assertClean(t, image);
    const contents = fs.readFileSync(image);
    const block = Number(/^\d+$/m.exec(debugfs(image, `bmap /d ${logical}`))[0]);
    contents[block * 1024 + offset] ^= 1;
    fs.writeFileSync(image, contents);
    withVolume(image, (volume) => t.throws(() => list(volume, directory), { code: 'EUCLEAN', message }));
  });
}
