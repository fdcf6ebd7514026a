// Random damage, with e2fsck as the judge. CORRUPTIONS=1000 runs the whole campaign, from FIRST_SEED.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { InodefsError } from '../../../dist/errors.js';
import { attempt, debugfs, fsckComplaints, mke2fs, scratch } from '../../support/images.js';
import { encryptDirectory, foldDirectories } from '../../support/special-directories.js';
import { corrupt, findStructures, inlineParts } from './corruption.js';
import { check, populated, VOLUMES, writeSparse } from './fixtures.js';

const count = Number(process.env.CORRUPTIONS ?? 120);
const firstSeed = Number(process.env.FIRST_SEED ?? 0);
t.setTimeout(60_000 + count * 1000);

const isRejected = (image) => attempt('e2fsck', ['-fn', image]).status !== 0;

/** Where the damage falls depends on the bytes, so they must be the same in every run. */
function freezeTimes(image) {
  const time = '@1700000000';
  const used = Array.from({ length: check(image).inodes.used }, (_, index) => `<${index + 1}>`);
  const inodes = used.flatMap((inode) =>
    ['atime', 'ctime', 'mtime', 'crtime'].map((field) => `sif ${inode} ${field} ${time}`),
  );
  const superblock = [`ssv mkfs_time ${time}`, `ssv lastcheck ${time}`, 'ssv kbytes_written 0'];
  debugfs(image, [`set_current_time ${time}`, ...inodes, ...superblock, 'close -a'], { write: true });
}

/** A refusal is an answer. Any other exception is a crash, and fails the test. */
function answer(image, options) {
  try {
    return check(image, options);
  } catch (error) {
    if (error instanceof InodefsError) return { status: `refused: ${error.message}`, findings: [] };
    throw error;
  }
}

async function campaign(t, images, count) {
  const volumes = images.map(([name, image]) => {
    freezeTimes(image);
    return { name, bytes: fs.readFileSync(image), structures: findStructures(image) };
  });
  const image = path.join(scratch(t), 'image');
  const [missed, unrepaired, unsettled] = [[], [], []];
  let rejected = 0;
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const { name, bytes, structures } = volumes[seed % volumes.length];
    const damaged = Buffer.from(bytes);
    const label = `seed ${seed}, ${name}, ${corrupt(damaged, structures, seed)}`;
    writeSparse(image, damaged);
    const wasRejected = isRejected(image);
    if (wasRejected) rejected++;
    if (answer(image).status === 'clean' && wasRejected) missed.push(`${label}\n${fsckComplaints(image)}`);
    const { status } = answer(image, { repair: true });
    const complaints = fsckComplaints(image);
    if (complaints) unrepaired.push(`${label}: ${status}`);
    // e2fsck also asks about times in the 24th century, which are legal, and then exits with 0.
    if (complaints && ['clean', 'repaired'].includes(status) && isRejected(image))
      missed.push(`${label}, after repair\n${complaints}`);
    if (status === 'repaired' && answer(image).status !== 'clean') unsettled.push(label);
  }
  t.comment(`e2fsck rejected ${rejected}; ${count - unrepaired.length} were clean to it after our repair`);
  for (const label of unrepaired) t.comment(label);
  t.ok(rejected > count / 2, 'most of the damage matters');
  t.same(missed, [], 'nothing that e2fsck rejects is called clean or repaired');
  t.same(unsettled, [], 'a repaired volume is clean');
  t.ok(unrepaired.length <= count * 0.05, 'at least 95% are clean to e2fsck after the repair');
}

t.test(`${count} seeded corruptions`, (t) => {
  const images = Object.entries(VOLUMES).map(([name, options]) => [name, populated(t, options)]);
  return campaign(t, images, count);
});

t.test('seeded corruptions of case-insensitive and encrypted directories', (t) => {
  const images = ['casefold,encrypt', 'casefold,encrypt,^metadata_csum'].flatMap((features) => {
    const options = { ...VOLUMES.ext4, features: `${features},^has_journal` };
    const [folded, encrypted] = [populated(t, options), populated(t, options)];
    foldDirectories(folded, ['/', 'a', 'many', 'lost+found']);
    encryptDirectory(encrypted, '/many');
    debugfs(encrypted, 'ssv mtime 0', { write: true });
    return [
      [`${features}, folded`, folded],
      [`${features}, encrypted`, encrypted],
    ];
  });
  return campaign(t, images, count / 2);
});

t.test('after heavy damage to inline files and directories, a repair satisfies e2fsck', async (t) => {
  const tree = scratch(t);
  fs.mkdirSync(path.join(tree, 'a/b'), { recursive: true });
  for (const [name, length] of Object.entries({ short: 20, 'a/long': 100, 'a/b/full': 60 }))
    fs.writeFileSync(path.join(tree, name), 'x'.repeat(length));
  fs.symlinkSync('y'.repeat(70), path.join(tree, 'link'));
  const features = 'inline_data,^has_journal,^metadata_csum,^metadata_csum_seed';
  const image = mke2fs(t, { blockSize: 1024, size: '256K', features, args: ['-I', 256, '-d', tree] });
  freezeTimes(image);
  const bytes = fs.readFileSync(image);
  const parts = inlineParts(bytes, findStructures(image));
  const failures = [];
  for (let seed = firstSeed; seed < firstSeed + count / 3; seed++) {
    const damaged = Buffer.from(bytes);
    const label = [0, 1, 2, 3].map((round) => corrupt(damaged, parts, 4 * seed + round)).join('; ');
    fs.writeFileSync(image, damaged);
    if (check(image, { repair: true }).status === 'damaged' || isRejected(image))
      failures.push(`seed ${seed}, ${label}\n${fsckComplaints(image)}`);
  }
  t.same(failures, []);
});
