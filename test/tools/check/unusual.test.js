// States that the kernel and e2fsck both accept: at most a note, and no repair changes a file.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { readFile } from '../../../dist/core/files/file.js';
import { readlink } from '../../../dist/core/files/symlink.js';
import { create } from '../../../dist/core/directories/namespace.js';
import { FILE_TYPE, ROOT_INODE } from '../../../dist/layout/inodes/inode.js';
import { openVolume } from '../../../dist/open-volume.js';
import { assertClean, attempt, debugfs, mke2fs, scratch } from '../../support/images.js';
import { check, Editor, FILES, populated, readTree, VOLUMES, writeSparse } from './fixtures.js';

const INLINE = 'ext4 with inline data';
const INLINE_LINK = `symlink link ${'x'.repeat(70)}`;
const compatible = (e, flag) => e.write(1024 + 0x5c, [fs.readFileSync(e.image)[1024 + 0x5c] | flag]);

/** [name, volume, debugfs commands or a function of the editor, a note]. Only a note with a repair may write. */
const CASES = [
  ['an inline file that ends in a hole', INLINE, ['sif small size 1048576']],
  ['a stray system.data on a short symlink', INLINE, ['ea_set short-link system.data x']],
  ['an inline symlink with a NUL', INLINE, [INLINE_LINK, 'sif link block[2] 0'], /target of 8$/],
  ['sectors on an inline symlink', INLINE, [INLINE_LINK, 'sif link blocks 4'], /4 sectors.*set to 0/],
  ['a short symlink with an attribute block', 'ext2', ['ea_set short-link user.a b']],
  ['an immutable pipe', 'ext3', ['sif pipe flags 0x10'], /^\/pipe .*flags.*cleared/],
  ['a verity flag on a directory', 'ext3', ['sif a flags 0x100000']],
  ['an indexed directory that counts one link', 'ext3', ['sif many links_count 1']],
  ['no lost+found', 'ext4', ['rmdir lost+found'], /no lost\+found$/],
  ['a file called lost+found', 'ext2', ['rmdir lost+found', 'symlink lost+found a'], /not a directory$/],
  [
    'a long "."',
    'ext3',
    (e) => {
      e.write(e.start('lost+found') + 4, [40, 0]);
      e.write(e.start('lost+found') + 40, [2, 0, 0, 0, 0xd8, 3, 2, 2, 46, 46, 0, 0]);
    },
  ],
  ['a journal with part of a block more', 'ext3', ['sif <8> size 1048577']],
  ['a journal longer than its blocks', 'ext3', ['sif <8> size 2097152'], /journal.*size set/],
  ['leftovers in reserved inodes', 'ext3', ['sif <3> mode 0100600', 'sif <5> uid 5', 'sif <6> size 9']],
  [
    'flags on reserved and free inodes',
    'ext3',
    ['<1>', '<7>', '<9>', '<200>'].map((inode) => `sif ${inode} flags 0x80`),
  ],
  ['a resize inode no longer than its blocks', 'ext3', ['sif <7> size 60000000']],
  ['stale totals', 'ext4', ['ssv free_blocks_count 7'], /counts 7 free blocks.*set to/],
  ['features in revision 0', 'ext2', ['ssv rev_level 0'], /revision.*corrected/],
  ['imagic_inodes', 'ext4 without checksums', (e) => compatible(e, 2)],
  ['an unsigned hash as the default', 'ext3', (e) => e.write(1024 + 0xfc, [4]), /hash.*corrected/],
  ['an odd size for extra fields', 'ext3', ['ssv want_extra_isize 30'], /extra inode.*corrected/],
  ['a quota file without quotas', 'ext3', ['ssv usr_quota_inum 3'], /quota.*corrected/],
  ['uninit_bg beside metadata_csum', 'ext4', ['feature uninit_bg'], /uninit_bg turned off/],
  ['lazy flags without the feature', 'ext3', ['set_bg 5 flags 1'], /initialised.*corrected/],
];

const originals = new Map();
const image = path.join(scratch(t), 'image');

function copyOf(volume) {
  if (!originals.has(volume)) originals.set(volume, fs.readFileSync(populated(t, VOLUMES[volume])));
  writeSparse(image, originals.get(volume));
  return new Editor(image);
}

for (const [name, volume, change, note] of CASES) {
  t.test(`${name} is no damage`, async (t) => {
    const editor = copyOf(volume);
    if (Array.isArray(change)) editor.run(...change);
    else change(editor);
    t.equal(attempt('e2fsck', ['-fn', image]).status, 0, 'e2fsck accepts it');
    const before = fs.readFileSync(image);
    const { status, notes } = check(image);
    t.equal(status, 'clean');
    t.match(notes.join('\n').replace(/]$/, ''), note ?? /^$/);
    if (!notes.some((text) => text.includes('--repair'))) {
      t.equal(check(image, { repair: true }).status, 'clean');
      return t.ok(before.equals(fs.readFileSync(image)), 'a repair writes nothing');
    }
    const tree = readTree(image);
    t.equal(check(image, { repair: true }).status, 'clean');
    t.same(check(image).notes, []);
    t.same(readTree(image), tree);
    assertClean(t, image);
  });
}

t.test('the hole at the end of an inline file outlasts other repairs, and reads as zeros', async (t) => {
  const editor = copyOf(INLINE);
  editor.run('sif small size 1048576', 'sif small links_count 7', 'sif small faddr 1');
  t.equal(check(image, { repair: true }).status, 'repaired');
  assertClean(t, image);
  const volume = openVolume(image, { readOnly: true });
  const contents = Buffer.alloc(2 ** 20, 1);
  t.equal(readFile(volume, editor.number('small'), contents, 0), contents.length);
  volume.close();
  t.ok(contents.equals(Buffer.concat([FILES.small], contents.length)));
});

t.test('an inline symlink reads up to a NUL in its target', async (t) => {
  const editor = copyOf(INLINE);
  editor.run(INLINE_LINK, 'sif link block[2] 0');
  const volume = openVolume(image, { readOnly: true });
  t.equal(String(readlink(volume, editor.number('link'))), 'x'.repeat(8));
  volume.close();
});

t.test('a journal that maps a block more than its size is left as it is', async (t) => {
  const image = mke2fs(t, { type: 'ext3', blockSize: 1024, size: '16M', args: ['-J', 'size=2'] });
  const editor = new Editor(image);
  editor.write(editor.start('<8>') + 0x10, [0, 0, 7, 255]);
  editor.run(`sif <8> size ${2047 * 1024}`);
  const before = fs.readFileSync(image);
  t.match(check(image, { repair: true }), { status: 'clean', notes: { length: 0 } });
  t.ok(before.equals(fs.readFileSync(image)));
  assertClean(t, image);
});

t.test('a tree deeper than the stack is checked, and reconnected whole', async (t) => {
  const depth = 12_000;
  const image = mke2fs(t, { type: 'ext2', blockSize: 1024, size: '24M', args: ['-N', depth + 100] });
  const volume = openVolume(image);
  let [top, bottom] = [0, ROOT_INODE];
  for (let level = 0; level < depth; level++) {
    bottom = create(volume, bottom, Buffer.from('d'), FILE_TYPE.directory | 0o755).number;
    top ||= bottom;
  }
  volume.close();
  debugfs(image, ['unlink d', `cd <${bottom}>`, `ln <${top}> up`, `sif <${bottom}> faddr 1`], {
    write: true,
  });
  const { status, findings } = check(image, { repair: true });
  t.equal(status, 'repaired');
  t.match(findings.map(({ problem }) => problem).join(), /own ancestor/);
  t.ok(findings.some(({ path }) => path?.length > depth));
  t.equal(check(image).status, 'clean');
});
