// `inodefs check` against `e2fsck -fn`, with the image in the page cache and out of it.
import path from 'node:path';
import { writeFile } from '../../dist/core/files/file.js';
import { create } from '../../dist/core/directories/namespace.js';
import { FILE_TYPE, ROOT_INODE } from '../../dist/layout/inodes/inode.js';
import { openVolume } from '../../dist/open-volume.js';
import { INODEFS } from '../support/commands.js';
import { run } from '../support/images.js';
import { comparePrograms } from './programs.js';

/** About as in a Linux system's /usr. */
const FILES_PER_DIRECTORY = 10;
const FILES_PER_TREE = 2000;

function makeImage(image, files) {
  run('mke2fs', ['-qF', '-t', 'ext4', '-b', 4096, '-N', files * 1.25, image, `${Math.ceil(files / 100)}M`]);
  const volume = openVolume(image);
  const contents = Buffer.from('contents\n');
  const mkdir = (parent, name) =>
    create(volume, parent, Buffer.from(name), FILE_TYPE.directory | 0o755).number;
  for (let file = 0, tree, directory; file < files; file++) {
    if (file % FILES_PER_TREE === 0) tree = mkdir(ROOT_INODE, `tree-${file}`);
    if (file % FILES_PER_DIRECTORY === 0) directory = mkdir(tree, `directory-${file}`);
    const inode = create(volume, directory, Buffer.from(`file-${file}.txt`), FILE_TYPE.file | 0o644);
    writeFile(volume, inode.number, contents, 0);
  }
  volume.close();
}

export function compareChecks(scratch, { scale }) {
  const image = path.join(scratch, 'image');
  makeImage(image, 200_000 * scale);
  const commands = {
    'e2fsck -fn': ['e2fsck', '-fn', image],
    'inodefs check --jobs 1': [INODEFS, 'check', '--jobs', 1, image],
    'inodefs check --jobs 2': [INODEFS, 'check', '--jobs', 2, image],
  };
  console.log(`${200_000 * scale} files, in the page cache`);
  comparePrograms(commands);
  console.log(`${200_000 * scale} files, read from the disk`);
  const evict = () => run('dd', [`if=${image}`, 'iflag=nocache', 'count=0']);
  evict();
  comparePrograms(commands, evict);
}
