// `inodefs check` against `e2fsck -fn`, with a warm page cache.
import path from 'node:path';
import { writeFile } from '../../dist/core/file.js';
import { create } from '../../dist/core/namespace.js';
import { FILE_TYPE, ROOT_INODE } from '../../dist/layout/inode.js';
import { openVolume } from '../../dist/tools/image.js';
import { INODEFS } from '../support/commands.js';
import { run } from '../support/images.js';
import { comparePrograms } from './programs.js';

const FILES_PER_DIRECTORY = 200;

function makeImage(image, files) {
  run('mke2fs', ['-qF', '-t', 'ext4', '-b', 4096, '-N', files * 1.25, image, `${Math.ceil(files / 100)}M`]);
  const volume = openVolume(image);
  const contents = Buffer.from('contents\n');
  for (let file = 0, directory; file < files; file++) {
    if (file % FILES_PER_DIRECTORY === 0) {
      directory = create(volume, ROOT_INODE, Buffer.from(`directory-${file}`), FILE_TYPE.directory | 0o755);
    }
    const inode = create(volume, directory.number, Buffer.from(`file-${file}.txt`), FILE_TYPE.file | 0o644);
    writeFile(volume, inode.number, contents, 0);
  }
  volume.close();
}

export function compareChecks(scratch, { scale }) {
  const image = path.join(scratch, 'image');
  makeImage(image, 200_000 * scale);
  console.log(`${200_000 * scale} files`);
  comparePrograms({
    'e2fsck -fn': ['e2fsck', '-fn', image],
    'inodefs check --jobs 1': [INODEFS, 'check', '--jobs', 1, image],
    'inodefs check --jobs 2': [INODEFS, 'check', '--jobs', 2, image],
  });
}
