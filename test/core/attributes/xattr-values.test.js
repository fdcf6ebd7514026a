// Values in inodes of their own (ea_inode), with the kernel and e2fsck as the judges.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { storedXattrs } from '../../../dist/core/attributes/xattr-store.js';
import { copyXattrs, getXattr, listXattrs } from '../../../dist/core/attributes/xattrs.js';
import { removeXattr, setXattr } from '../../../dist/core/attributes/xattrs.js';
import { inodeInUse, lookup, unlink } from '../../../dist/core/directories/namespace.js';
import { removeTree } from '../../../dist/core/paths/walk.js';
import { defragment } from '../../../dist/tools/defrag/defragment.js';
import { resize } from '../../../dist/tools/resize/resize.js';
import { recover } from '../../crash/support.js';
import { withKernelMount } from '../../support/disks.js';
import { assertClean, debugfs, fsckComplaints, mke2fs, run, scratch } from '../../support/images.js';
import { mount } from '../../support/mounts.js';
import { RecordingDevice, seededRandom } from '../../support/recording-device.js';
import { append, apply, contents, newFile, ROOT, withVolume } from '../../support/used-volumes.js';
import { check } from '../../tools/check/fixtures.js';

const name = (text) => Buffer.from(text);
const value = (label, size) => Buffer.alloc(size, `${label}.`);
const numberOf = (volume, file) => lookup(volume, ROOT, name(file)).number;
const valueInodes = (volume, number) =>
  storedXattrs(volume, volume.inode(number)).flatMap(({ external }) => external?.inode ?? []);

function image(t, { features = 'ext_attr', args = ['-I', 256], ...options } = {}) {
  return mke2fs(t, { blockSize: 1024, size: '8M', features: `ea_inode,${features}`, args, ...options });
}

function setfattr(file, key, bytes) {
  run('setfattr', ['-n', key, '-v', `"${bytes}"`, file]);
}

function assertKernelReads(t, image, expected) {
  const copy = path.join(scratch(t), 'copy');
  fs.copyFileSync(image, copy);
  const read = (root) =>
    [...expected.keys()].map((pair) => {
      const [file, key] = pair.split(' ');
      return run('getfattr', ['--only-values', '-n', key, path.join(root, file)]);
    });
  t.same(withKernelMount(t, copy, read, 'ro'), [...expected.values()].map(String), 'the kernel reads them');
}

const SHAPES = {
  'entries in the inode': {},
  'entries in a block': { args: ['-I', 128] },
  'no checksums or extents': { blockSize: 4096, size: '16M', features: '^metadata_csum,^extent,^64bit' },
  'inline data': { features: 'inline_data,metadata_csum_seed' },
};

for (const [seed, [shape, options]] of Object.entries(SHAPES).entries()) {
  t.test(`${shape}: random changes to values that the kernel shares lose and leak nothing`, async (t) => {
    const disk = image(t, options);
    const before = withVolume(disk, (volume) => volume.statfs());
    const [files, keys] = [
      ['a', 'b', 'c', 'd', 'e'],
      ['user.0', 'user.1', 'user.2', 'user.é', 'user.4'],
    ];
    const model = new Map();
    withKernelMount(t, disk, (root) => {
      for (const file of files) {
        fs.writeFileSync(path.join(root, file), file);
        for (const key of keys) {
          model.set(`${file} ${key}`, value(key, 5000));
          setfattr(path.join(root, file), key, value(key, 5000));
        }
      }
    });
    const random = seededRandom(seed);
    const pick = (list) => list[random(list.length)];
    for (let round = 0; round < 4; round++) {
      withVolume(disk, (volume) => {
        const [first, second] = files.map((file) => valueInodes(volume, numberOf(volume, file)));
        if (round === 0) t.same(first, second, 'they are shared');
        for (let step = 0; step < 4 ** round; step++) {
          const [file, key] = [pick(files), pick(keys)];
          const [number, pair] = [numberOf(volume, file), `${file} ${key}`];
          t.same(getXattr(volume, number, name(key)), model.get(pair));
          if (random(3) === 0 && model.delete(pair)) {
            removeXattr(volume, number, name(key));
          } else {
            model.set(pair, value(step, pick([0, 9, 400, 1024, 4097, 65_536])));
            setXattr(volume, number, name(key), model.get(pair));
          }
        }
      });
      assertClean(t, disk);
    }
    assertKernelReads(t, disk, model);
    withVolume(disk, (volume) => {
      for (const file of files) unlink(volume, ROOT, name(file));
      t.same(volume.statfs(), before);
    });
    assertClean(t, disk);
  });
}

t.test('a mount stores and returns a value of 64 KiB, and counts its blocks', async (t) => {
  const disk = image(t);
  const { directory, unmount } = await mount(t, disk);
  const [file, largest] = [path.join(directory, 'file'), value('x', 65_536)];
  fs.writeFileSync(file, '');
  setfattr(file, 'user.x', largest);
  t.equal(run('getfattr', ['--only-values', '-n', 'user.x', file]), String(largest));
  t.equal(fs.statSync(file).blocks, 128);
  await unmount();
  assertClean(t, disk);
  assertKernelReads(t, disk, new Map([['file user.x', largest]]));
});

t.test('deleting one owner of a shared block leaves the values to the other', async (t) => {
  const disk = image(t, SHAPES['entries in a block']);
  withKernelMount(t, disk, (root) => {
    for (const file of ['a', 'b'].map((file) => path.join(root, file))) {
      fs.writeFileSync(file, '');
      setfattr(file, 'user.x', value('x', 3000));
    }
  });
  withVolume(disk, (volume) => {
    const [a, b] = ['a', 'b'].map((file) => volume.inode(numberOf(volume, file)));
    t.equal(a.attributeBlock, b.attributeBlock);
    const copy = volume.inode(newFile(volume, ROOT, 'copy'));
    volume.transact(() => copyXattrs(volume, a, copy));
    unlink(volume, ROOT, name('a'));
  });
  assertClean(t, disk);
  assertKernelReads(t, disk, new Map(['b', 'copy'].map((file) => [`${file} user.x`, value('x', 3000)])));
});

t.test('a full volume refuses a new value, keeps the old one, and lets it be removed', async (t) => {
  const disk = image(t, { size: '3M' });
  withVolume(disk, (volume) => {
    const [file, key] = [newFile(volume, ROOT, 'file'), name('user.x')];
    setXattr(volume, file, key, value('old', 9000));
    append(volume, newFile(volume, ROOT, 'filler'), 3000);
    const before = volume.statfs();
    t.throws(() => setXattr(volume, file, key, value('new', 65_536)), { code: 'ENOSPC' });
    t.same([volume.statfs(), getXattr(volume, file, key)], [before, value('old', 9000)]);
    removeXattr(volume, file, key);
    t.equal(volume.statfs().freeBlocks, before.freeBlocks + 9);
  });
  assertClean(t, disk);
});

t.test("neither a name nor a number leads to a value's inode", async (t) => {
  const disk = image(t);
  const holder = withVolume(disk, (volume) => {
    const file = newFile(volume, ROOT, 'file');
    setXattr(volume, file, name('user.x'), value('x', 9000));
    t.equal(inodeInUse(volume, valueInodes(volume, file)[0]), undefined);
    return valueInodes(volume, file)[0];
  });
  const before = contents(disk);
  debugfs(disk, `ln <${holder}> door`, { write: true });
  withVolume(disk, (volume) => t.throws(() => lookup(volume, ROOT, name('door')), { code: 'EUCLEAN' }));
  t.equal(check(disk, { repair: true }).status, 'repaired');
  t.equal(contents(disk), before);
  assertClean(t, disk);
});

t.test('a repair keeps a value whose bytes are whole, and saves any other in lost+found', async (t) => {
  const sound = image(t);
  const holder = withVolume(sound, (volume) => {
    const file = newFile(volume, ROOT, 'file');
    setXattr(volume, file, name('user.x'), value('x', 9000));
    return `<${valueInodes(volume, file)[0]}>`;
  });
  const disk = path.join(scratch(t), 'damaged');
  for (const [command, isKept] of [
    [`sif ${holder} version 5`, true],
    [`sif ${holder} atime @5`, true],
    [`sif ${holder} size 8500`, true],
    [`sif ${holder} flags 0x80000`, true],
    [`sif ${holder} links_count 2`, true],
    ['sif file blocks 0', true],
    ['feature -ea_inode', true],
    [`zap_block -f ${holder} 3`, false],
    [`punch ${holder} 2 2`, false],
  ]) {
    fs.copyFileSync(sound, disk);
    debugfs(disk, command, { write: true });
    const read = (volume) => getXattr(volume, numberOf(volume, 'file'), name('user.x'));
    if (!isKept) t.throws(() => withVolume(disk, read, { readOnly: true }), { code: 'EUCLEAN' });
    t.equal(check(disk, { repair: true }).status, 'repaired', command);
    t.same(withVolume(disk, read), isKept ? value('x', 9000) : undefined);
    t.equal(/#\d+/.test(debugfs(disk, 'ls lost+found')), !isKept);
    assertClean(t, disk);
  }
});

t.test('a power cut leaves each value old or new, and a deletion in steps is finished', async (t) => {
  const disk = image(t, { size: '4M' });
  const keys = Array.from({ length: 20 }, (_, index) => name(`user.${index}`));
  const device = new RecordingDevice(disk);
  const [old, fresh] = [value('old', 3000), value('new', 7000)];
  recover(device, ({ volume }) => {
    // A commit after every transaction lets a cut fall between the steps of a deletion.
    volume.committer.relievePressure = () => volume.sync();
    const file = newFile(volume, ROOT, 'file');
    for (const key of keys) setXattr(volume, file, key, old);
    for (const key of keys.slice(0, 3)) setXattr(volume, file, key, fresh);
    volume.writeBack();
    device.deletionStart = device.events.length;
    unlink(volume, ROOT, name('file'));
  });
  let orphaned = 0;
  for (const { bytes, name: state, issued } of device.crashStates(device.events.length * 2)) {
    if (issued < device.deletionStart && issued % 16 !== 0) continue;
    const crashed = new RecordingDevice(bytes);
    orphaned += recover(crashed, ({ volume }) => Math.sign(volume.superblock.lastOrphan), { readOnly: true });
    const isWhole = recover(crashed, ({ volume }) => {
      const number = lookup(volume, ROOT, name('file'))?.number;
      const values = number ? listXattrs(volume, number).map((key) => getXattr(volume, number, key)) : [];
      return values.every((found) => found.equals(old) || found.equals(fresh));
    });
    t.same([isWhole, fsckComplaints(crashed.save(disk))], [true, ''], state);
  }
  t.ok(orphaned > 0);
});

for (const shape of ['entries in the inode', 'entries in a block']) {
  t.test(`${shape}: defragmenting and shrinking move values and renumber their inodes`, async (t) => {
    const disk = image(t, { size: '16M', args: ['-N', 128, '-g', 2048, ...(SHAPES[shape].args ?? [])] });
    const model = new Map();
    withKernelMount(t, disk, (root) => {
      const touch = (file) => fs.writeFileSync(path.join(root, file), '');
      touch('early');
      fs.mkdirSync(path.join(root, 'filler'));
      for (let index = 0; index < 100; index++) touch(`filler/${index}`);
      for (const file of ['early', 'a', 'b']) {
        touch(file);
        model.set(`${file} user.x`, value('x', 9000));
        setfattr(path.join(root, file), 'user.x', value('x', 9000));
      }
    });
    const holder = (volume) => valueInodes(volume, numberOf(volume, 'early'))[0];
    const before = withVolume(disk, (volume) => removeTree(volume, ROOT, name('filler')) ?? holder(volume));
    apply(disk, defragment);
    assertClean(t, disk);
    apply(disk, resize, 'minimum');
    t.ok(withVolume(disk, holder) < before, 'the value has a new number');
    assertClean(t, disk);
    assertKernelReads(t, disk, model);
  });
}
