// `inodefs check` against `e2fsck -fn` on a volume of many files: node test/bench/check.js [IMAGE]
// An IMAGE that does not exist is made and kept, for the next run. FILES sets how many files it gets.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { writeFile } from '../../dist/core/file.js';
import { create } from '../../dist/core/namespace.js';
import { FILE_TYPE, ROOT_INODE } from '../../dist/layout/inode.js';
import { openVolume } from '../../dist/tools/image.js';
import { INODEFS } from '../support/commands.js';
import { attempt, run } from '../support/images.js';

const FILES = Number(process.env.FILES ?? 200_000);
const FILES_PER_DIRECTORY = 200;
const RUNS = 7;

// With NODE_EXTRA_CA_CERTS set, Node parses a bundle of certificates at every start.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

function makeImage(image) {
  run('mke2fs', ['-qF', '-t', 'ext4', '-b', 4096, '-N', FILES * 1.25, image, `${Math.ceil(FILES / 100)}M`]);
  const volume = openVolume(image);
  const contents = Buffer.from('contents\n');
  for (let file = 0, directory; file < FILES; file++) {
    if (file % FILES_PER_DIRECTORY === 0) {
      directory = create(volume, ROOT_INODE, Buffer.from(`directory-${file}`), FILE_TYPE.directory | 0o755);
    }
    const inode = create(volume, directory.number, Buffer.from(`file-${file}.txt`), FILE_TYPE.file | 0o644);
    writeFile(volume, inode.number, contents, 0);
  }
  volume.close();
}

/** One run of a command that must find the image clean. */
function measure(command) {
  const start = performance.now();
  const { status, stdout, stderr } = attempt('/usr/bin/time', ['-f', '%U %S %M', ...command], { env });
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`${command.join(' ')} exited with ${status}\n${stdout}${stderr}`);
  const [user, system, kibibytes] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
  return { seconds, cpuSeconds: user + system, peakMiB: kibibytes / 1024 };
}

/** Returns, for each command, the medians of `{ seconds, cpuSeconds, peakMiB }`, with a warm page cache. */
export function benchmarkCheck(keptImage) {
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), 'inodefs-bench-'));
  const image = keptImage ?? path.join(directory, 'image');
  const commands = {
    'e2fsck -fn': ['e2fsck', '-fn', image],
    'inodefs check --jobs 1': [INODEFS, 'check', '--jobs', 1, image],
    'inodefs check --jobs 2': [INODEFS, 'check', '--jobs', 2, image],
  };
  try {
    if (!fs.existsSync(image)) makeImage(image);
    const rounds = Array.from({ length: RUNS }, () => Object.values(commands).map(measure));
    return Object.fromEntries(
      Object.keys(commands).map((name, index) => {
        const median = (figure) =>
          rounds.map((round) => round[index][figure]).sort((a, b) => a - b)[RUNS >> 1];
        const figures = Object.keys(rounds[0][index]).map((figure) => [
          figure,
          Number(median(figure).toFixed(3)),
        ]);
        return [name, Object.fromEntries(figures)];
      }),
    );
  } finally {
    fs.rmSync(directory, { recursive: true });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.table(benchmarkCheck(process.argv[2]));
