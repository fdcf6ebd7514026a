// Each kind of damage is reported, repaired to e2fsck's satisfaction, and costs no other file a byte.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { assertClean, debugfs, fsckComplaints, scratch } from '../../support/images.js';
import { check, Editor, FILES, populated, readTree, VOLUMES, writeSparse } from './fixtures.js';

const PLAIN = 'ext4 without checksums';
const INLINE = 'ext4 with inline data';
const MANY = Object.keys(FILES).filter((name) => name.startsWith('many/'));

/**
 * [name, volume, damage, a finding, what becomes of the files]. The last is a function of the editor,
 * called before the damage. It gives a file's new path, or null where its bytes may change.
 */
const moved = (from) => (e) => {
  const place = `lost+found/#${e.number(from)}`;
  const names = Object.keys(FILES).filter((name) => `${name}/`.startsWith(`${from}/`));
  return Object.fromEntries(names.map((name) => [name, name.replace(from, place)]));
};
const spoils = (name) => () => ({ [name]: null });
const renamed = (from, to) => () => ({ [from]: to });

const CASES = [
  ['a lost superblock', 'ext4', (e) => e.write(1024, Buffer.alloc(1024)), /no magic number.*backup/],
  ['a superblock that fails its checksum', 'ext4', (e) => e.write(1024 + 0x68, 'xx'), /superblock/],
  ['a superblock with a plausible lie', 'ext3', (e) => e.write(1024 + 0x58, [128, 0]), /from the backup/],
  ['lost descriptors', 'ext4', (e) => e.run('zap_block 2'), /descriptor of group 5/],
  ['lost meta_bg descriptors', INLINE, (e) => e.run('zap_block 2'), /descriptor of group 0/],
  ['lost descriptors without a backup', 'ext4 in one group', (e) => e.run('zap_block 1'), /found at block/],
  ['a shifted inode table', 'ext2', (e) => e.run('set_bg 1 inode_table 1900'), /from the backup/],
  [
    'a descriptor that hides inodes',
    'ext4',
    (e) => e.run('set_bg 1 flags 1', 'set_bg 1 checksum calc'),
    /hides inodes/,
  ],
  ['a block bitmap', 'ext4', (e) => e.run(`freeb ${e.block('one')}`, 'setb 6000 3'), /1 used block as free/],
  ['an inode bitmap', 'ext3', (e) => e.run('freei one'), /1 used inode as free/],
  [
    'free counts',
    'ext2',
    (e) => e.run('set_bg 0 free_blocks_count 7', 'ssv free_inodes_count 3'),
    /counts 7 free/,
  ],
  ['link counts', 'ext4', (e) => e.run('sif small links_count 1', 'sif a links_count 9'), /^\/a .* 9 links/],
  ['a named file without links', 'ext4', (e) => e.run('sif one links_count 0'), /^\/one .*no links/],
  ['a block count', 'ext4', (e) => e.run('sif large blocks 8'), /^\/large .*8 sectors/],
  ['an inode checksum', 'ext4', (e) => e.write(e.inode('one') + 8, 'x'), /^\/one .*checksum/],
  ['a directory checksum', 'ext4', (e) => e.write(e.start('a') + 900, 'x'), /^\/a .*checksum/],
  ['an extent checksum', 'ext4', (e) => e.write(e.node('sparse') + 900, 'x'), /^\/sparse .*checksum/],
  ['a size below the blocks held', 'ext4', (e) => e.run('sif sparse size 10'), /^\/sparse .*size of 10 /],
  ['a directory size', 'ext3', (e) => e.run('sif many size 1024'), /^\/many .*size/],
  ['a pointer out of range', 'ext2', (e) => e.run('sif large block[3] 999999'), /outside/, spoils('large')],
  [
    'a pointer into metadata',
    'ext3',
    (e) => e.run('sif large block[IND] 2'),
    /own structures/,
    spoils('large'),
  ],
  ['an extent header', 'ext4', (e) => e.run('sif one block[0] 0x10000'), /^\/one .*no extent header/],
  ['an extent depth', 'ext4', (e) => e.run('sif sparse block[1] 4'), /^\/sparse /],
  ['an extent node', PLAIN, (e) => e.write(e.node('sparse'), 'xx'), /^\/sparse .*no extent header/],
  [
    'a lost extent node',
    'ext4',
    (e) => e.write(e.node('sparse'), Buffer.alloc(1024)),
    /no node/,
    spoils('sparse'),
  ],
  ['a lost extents flag', 'ext4', (e) => e.run('sif large flags 0'), /^\/large /],
  ['symlink sizes', 'ext4', (e) => e.run('sif short-link size 99', 'sif long-link size 3'), /symlink of 3 /],
  [
    'a symlink without a target',
    'ext4',
    (e) => e.write(e.start('long-link'), [0]),
    /regular file/,
    spoils('long-link'),
  ],
  [
    'modes',
    'ext4',
    (e) => e.run('sif one mode 0170644', 'sif a mode 0100755', 'sif two mode 040644'),
    /^\/a .*type/,
  ],
  ['an attribute pointer', 'ext4', (e) => e.run(`sif two file_acl ${e.block('one')}`), /^\/two .*attributes/],
  ['an attribute count', PLAIN, (e) => e.write(e.attributes('one') + 4, [3]), /3 owners/],
  [
    'attributes in an inode',
    PLAIN,
    (e) => e.write(e.inode('tiny') + 166, [255, 255]),
    /^\/tiny .*attributes/,
  ],
  ['inline data without its flag', INLINE, (e) => e.run('sif small flags 0'), /inline/],
  [
    'an empty value outside its inode',
    INLINE,
    (e) => e.write(e.inode('a/b/c') + 166, [93]),
    /points outside it/,
  ],
  [
    'an empty value outside its block',
    'ext2',
    (e) => {
      e.run('ea_set two user.empty ""');
      e.write(e.attributes('two') + 34, [0, 9]);
    },
    /points outside it/,
  ],
  ['an inline directory', INLINE, (e) => e.run('sif a/b/c block[2] 0x01060003'), /^\/a\/b\/c .*break off/],
  ['an entry for a free inode', 'ext4', (e) => e.run('clri one'), /"one" names inode/, spoils('one')],
  ['an entry for a reserved inode', 'ext4', (e) => e.run('ln <8> journal'), /"journal" names inode 8/],
  [
    'an entry for no inode',
    PLAIN,
    (e) => e.write(e.entry('/', 'large'), [9, 9, 9]),
    /break off/,
    moved('large'),
  ],
  [
    'an entry of the wrong type',
    PLAIN,
    (e) => e.write(e.entry('/', 'one') + 7, [7]),
    /"one" has the wrong type/,
  ],
  [
    'a duplicate name',
    PLAIN,
    (e) => e.write(e.entry('/', 'two') + 8, 'one'),
    /twice/,
    (e) => (e.entry('/', 'one') < e.entry('/', 'two') ? { two: 'one~1' } : { two: 'one', one: 'one~1' }),
  ],
  ['an illegal name', 'ext2', (e) => e.write(e.entry('/', 'two') + 9, '/'), /illegal/, renamed('two', 't_o')],
  ['a wrong "."', 'ext3', (e) => e.write(e.start('a'), [2]), /^\/a .*"\."/],
  ['a wrong ".."', 'ext3', (e) => e.write(e.start('a/b') + 12, [11]), /^\/a\/b .*"\.\." names inode 11/],
  [
    'a broken chain of entries',
    'ext3',
    (e) => e.write(e.start('many', 2) + 4, [3, 0]),
    /^\/many .*break off/,
  ],
  [
    'a lost directory block',
    'ext4',
    (e) => e.run('zap_block -f a/b/c 0'),
    /no directory names/,
    moved('a/b/c/bottom'),
  ],
  ['an index root', 'ext4', (e) => e.write(e.start('many') + 0x1c, [9]), /^\/many .*index/],
  ['an index that hides names', 'ext3', (e) => e.write(e.start('many') + 0x28, [2, 0, 0, 0]), /index hides/],
  [
    'a directory with two names',
    'ext4',
    (e) => e.run('ln a/b again', 'ln / other/root'),
    /"again" is a second/,
  ],
  ['a cycle of directories', 'ext4', (e) => e.run('ln a a/b/c/up', 'unlink a'), /own ancestor/, moved('a')],
  ['a file without a name', 'ext4', (e) => e.run('unlink large'), /no directory names/, moved('large')],
  ['a directory without a name', 'ext2', (e) => e.run('unlink many'), /no directory names/, moved('many')],
  [
    'a missing lost+found',
    'ext4',
    (e) => e.run('rmdir lost+found', 'unlink two'),
    /no lost\+found/,
    moved('two'),
  ],
  [
    'a file in the way of lost+found',
    'ext4',
    (e) => e.run('rmdir lost+found', 'ln one lost+found', 'unlink two'),
    /not a directory/,
    moved('two'),
  ],
  [
    'an orphan file without its feature',
    'ext3',
    (e) => e.run(`ssv orphan_file_inum ${e.number('one')}`),
    /superblock/,
  ],
  [
    'an orphan list that leads nowhere',
    'ext4',
    (e) => e.run(`ssv last_orphan ${e.number('one')}`, 'sif one dtime @5'),
    /orphan list/,
  ],
  [
    'a cycle of orphans',
    'ext4',
    (e) => e.run(`ssv last_orphan ${e.number('one')}`, `sif one dtime @${e.number('one')}`),
    /orphan list/,
  ],
  ['an orphan file', 'ext4', (e) => e.run('zap_block -f <12> 1'), /orphan file.*made anew/],
  ['a journal superblock', 'ext4', (e) => e.run('zap_block -f <8> 0'), /journal superblock.*empty journal/],
  ['a journal inode', 'ext3', (e) => e.run('clri <8>'), /journal inode.*restored/],
  ['a journal with other users', 'ext3', (e) => e.write(e.start('<8>') + 0x43, [5]), /other users/],
  ['an unknown feature that no backup has', 'ext2', (e) => e.write(1024 + 0x5e, [1]), /unknown flag.*backup/],
  ['a short inline symlink', INLINE, (e) => e.run('sif tiny mode 0120777'), /^\/tiny /],
  ['a resize inode', 'ext3', (e) => e.run('clri <7>'), /resize inode/],
];

const originals = new Map();
const image = path.join(scratch(t), 'image');

function copyOf(volume) {
  if (!originals.has(volume)) {
    const original = populated(t, VOLUMES[volume]);
    originals.set(volume, { bytes: fs.readFileSync(original), tree: readTree(original) });
  }
  writeSparse(image, originals.get(volume).bytes);
  return { editor: new Editor(image), tree: originals.get(volume).tree };
}

/** Returns the files afterwards. */
function assertRepairs(t, finding) {
  t.not(fsckComplaints(image), '', 'e2fsck sees damage');
  const damaged = fs.readFileSync(image);
  const { status, findings } = check(image);
  t.equal(status, 'damaged');
  const lines = findings.map(({ path, problem, repair }) => `${path} ${problem}: ${repair}`);
  t.match(lines.join('\n'), new RegExp(finding.source, 'm'), 'the check reports it');
  t.ok(damaged.equals(fs.readFileSync(image)), 'and writes nothing');
  t.equal(check(image, { repair: true }).status, 'repaired');
  assertClean(t, image);
  const repaired = fs.readFileSync(image);
  t.equal(check(image, { repair: true }).status, 'clean');
  t.ok(repaired.equals(fs.readFileSync(image)), 'a second repair changes nothing');
  return readTree(image);
}

for (const [name, volume, damage, finding, fates] of CASES) {
  t.test(name, async (t) => {
    const { editor, tree } = copyOf(volume);
    const places = fates?.(editor) ?? {};
    damage(editor);
    const after = assertRepairs(t, finding);
    const lost = Object.keys(tree).filter(
      (file) => places[file] !== null && after[places[file] ?? file] !== tree[file],
    );
    t.same(lost, [], 'the files keep their bytes');
  });
}

t.test('a missing root leaves everything in lost+found', async (t) => {
  const { editor, tree } = copyOf('ext4');
  const many = editor.number('many');
  editor.run('clri <2>');
  const after = assertRepairs(t, /root directory is missing/);
  t.same(new Set(Object.values(after)), new Set(Object.values(tree)));
  t.ok(MANY.every((name) => after[name.replace('many', `lost+found/#${many}`)] === tree[name]));
});

for (const [volume, field] of [
  ['ext4', 'block[5]'],
  ['ext2', 'block[0]'],
]) {
  t.test(`files that share blocks each get a copy on ${volume}`, async (t) => {
    const { editor, tree } = copyOf(volume);
    editor.run(...['two', 'a/top'].map((name) => `sif ${name} ${field} ${editor.block('large')}`));
    const shared = readTree(image);
    t.not(shared.two, tree.two);
    t.same(assertRepairs(t, /shares \d blocks? with inode/), shared, 'each reads as before the repair');
    t.equal(new Set(['large', 'two', 'a/top'].map((name) => editor.block(name))).size, 3);
  });
}

t.test('the sound attributes of a damaged block are kept', async (t) => {
  const { editor } = copyOf('ext4');
  editor.write(editor.attributes('one') + 32 + 8, [0, 0, 1]);
  assertRepairs(t, /1 attribute kept/);
  t.match(debugfs(image, 'ea_get one user.second'), 'w'.repeat(200));
});
