import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { formatImage } from '../../../dist/tools/mkfs/mkfs.js';
import { planVolume } from '../../../dist/tools/mkfs/plan.js';
import { buildImage } from '../../../dist/tools/populate/build.js';
import { exportTar, format, openImage } from 'inodefs';
import { inodefs } from '../../support/commands.js';
import { MIB } from '../../support/disks.js';
import { assertClean, debugfs, run, scratch } from '../../support/images.js';

const DEFAULTS = [
  'has_journal',
  'ext_attr',
  'resize_inode',
  'dir_index',
  'filetype',
  'extent',
  '64bit',
].concat(['flex_bg', 'sparse_super', 'large_file', 'huge_file', 'dir_nlink', 'extra_isize', 'metadata_csum']);
const OTHERS = [
  'casefold',
  'ea_inode',
  'encrypt',
  'fast_commit',
  'inline_data',
  'large_dir',
  'meta_bg',
  'metadata_csum_seed',
  'orphan_file',
].concat(['sparse_super2', 'stable_inodes', 'uninit_bg']);

const newImage = (t) => path.join(scratch(t), 'image');
const statistic = (image, name) =>
  new RegExp(`^${name}:\\s+(.*)`, 'm').exec(run('dumpe2fs', ['-h', image]))[1];
const featuresOf = (image) => statistic(image, 'Filesystem features').split(' ');

function sampleTree(t) {
  const source = scratch(t);
  fs.mkdirSync(`${source}/many`);
  for (let index = 0; index < 120; index++) fs.writeFileSync(`${source}/many/${'n'.repeat(40)}${index}`, '');
  fs.writeFileSync(`${source}/file`, 'contents'.repeat(5000));
  fs.symlinkSync('file', `${source}/link`);
  run('setfattr', ['-n', 'user.note', '-v', 'kept', `${source}/file`]);
  return source;
}

t.test('each feature can be turned on or off, in an empty image and a filled one', async (t) => {
  const [image, from] = [newImage(t), sampleTree(t)];
  const company = { extent: '^64bit', uninit_bg: '^metadata_csum' };
  for (const feature of [...DEFAULTS, ...OTHERS]) {
    const isOn = OTHERS.includes(feature);
    const options = { features: [isOn ? feature : `^${feature}`, company[feature] ?? ''], force: true };
    for (const make of [
      () => formatImage(image, { ...options, size: 40 * MIB, blockSize: 1024 }),
      () => buildImage(image, { ...options, from }),
    ]) {
      await make();
      t.equal(featuresOf(image).includes(feature), isOn, feature);
      assertClean(t, image);
    }
  }
});

t.test('any choice of features and sizes is sound or refused by name', async (t) => {
  const from = sampleTree(t);
  const request = fc.record({
    features: fc.subarray([...DEFAULTS.map((name) => `^${name}`), ...OTHERS], { maxLength: 6 }),
    blockSize: fc.constantFrom(1024, 2048, 4096, 16384, 65536),
    inodeSize: fc.constantFrom(128, 256, 1024),
    bytesPerInode: fc.constantFrom(undefined, 2048, 2 ** 20),
    size: fc.constantFrom(undefined, 17 * MIB, 140 * MIB),
  });
  for (const options of fc.sample(request, { seed: 1, numRuns: 25 })) {
    const image = newImage(t);
    const error = await buildImage(image, { ...options, from }).then(
      () => undefined,
      (error) => error,
    );
    if (error) t.match(error.message, /^the feature \w+ needs/);
    else assertClean(t, image, JSON.stringify(options));
  }
});

t.test('the command takes lists as mke2fs does, and the sizes of inodes and the reserve', async (t) => {
  const image = newImage(t);
  const lists = ['-O', 'none', '-O', 'Extents, +uninit_groups,filetype', '-O-filetype,^quota,FEATURE_C5'];
  const sizes = ['--inode-size', '128', '--bytes-per-inode', '1K', '--reserved', '2.5', '--block-size', '4K'];
  inodefs('mkfs', image, '64M', ...lists, ...sizes);
  t.same(featuresOf(image), ['dir_index', 'extent', 'uninit_bg']);
  t.same(
    ['Inode size', 'Inode count', 'Reserved block count'].map((name) => statistic(image, name)),
    ['128', '65536', '409'],
  );
  assertClean(t, image);
});

t.test('what cannot be had is refused by name', async (t) => {
  for (const [list, options, message] of [
    ['^extent', {}, /64bit needs extent/],
    ['meta_bg,resize_inode', {}, /resize_inode cannot be combined with meta_bg/],
    ['^sparse_super,resize_inode', {}, /resize_inode needs sparse_super/],
    ['^metadata_csum,metadata_csum_seed', {}, /metadata_csum_seed needs metadata_csum/],
    ['orphan_file', { type: 'ext2' }, /orphan_file needs has_journal/],
    ['inline_data', { inodeSize: 128 }, /inline_data needs an inode size/],
    ['has_journal', { size: MIB }, /has_journal needs room/],
    ['resize_inode', { size: 2 ** 45 }, /resize_inode cannot serve/],
    ['^meta_bg', { size: 2 ** 40, blockSize: 1024 }, /needs the feature meta_bg/],
    ['^64bit', { size: 2 ** 45 }, /without the feature 64bit/],
    ['bigalloc', {}, /cannot make .* bigalloc/],
    ['needs_recovery', {}, /cannot make .* needs_recovery/],
    ['^constructor', {}, /unknown feature "constructor"/],
    ['', { inodeSize: 300 }, /inode size/],
    ['', { inodeSize: 2048, blockSize: 1024 }, /inode size/],
    ['', { bytesPerInode: 512 }, /bytes per inode/],
    ['', { reserved: 51 }, /reserved/],
  ]) {
    t.throws(() => planVolume({ size: 16 * MIB, features: [list], ...options }), { code: 'EINVAL', message });
  }
});

t.test('with ea_inode, a build keeps attributes that outgrow a block', async (t) => {
  const [source, image, value] = [Buffer.alloc(8 * MIB), newImage(t), 'large'.repeat(12_000)];
  await format(source, { features: 'ea_inode' });
  const volume = await openImage(source);
  const names = Array.from({ length: 30 }, (_, index) => `/${index}`);
  for (const name of names) await volume.writeFile(name, name);
  for (const name of ['/', ...names]) await volume.setxattr(name, 'user.large', value);
  await volume.close();
  await format(image, { from: exportTar(source), features: 'ea_inode' });
  const built = await openImage(image);
  for (const name of ['/', ...names]) t.ok((await built.getxattr(name, 'user.large', 'utf8')) === value);
  await built.close();
  assertClean(t, image);
});

t.test('without ext_attr, attributes are left out with a warning', async (t) => {
  const [image, warnings] = [newImage(t), []];
  await buildImage(image, { from: sampleTree(t), features: ['none'], warn: (text) => warnings.push(text) });
  t.match(warnings, [/user\.note.*without ext_attr/]);
  t.same(featuresOf(image), ['(none)']);
  t.notMatch(debugfs(image, 'ea_list /file'), /kept/);
  assertClean(t, image);
});
