// The package as its users meet it: what it exports, its types, and the examples in its manual.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import * as inodefs from 'inodefs';
import t from 'tap';
import { assertClean, attempt, run, scratch } from '../support/images.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const manual = fs.readFileSync(path.join(ROOT, 'docs/library.md'), 'utf8');
const EXAMPLES = [...manual.matchAll(/^```js\n(.*?)^```$/gms)].map(([, source]) => source);

/** A user's directory, with the package installed and the examples saved under `extension`. */
function project(t, extension) {
  const directory = scratch(t);
  fs.mkdirSync(path.join(directory, 'node_modules'));
  for (const [name, target] of [
    ['inodefs', '.'],
    ['@types', 'node_modules/@types'],
  ]) {
    fs.symlinkSync(path.join(ROOT, target), path.join(directory, 'node_modules', name));
  }
  const files = EXAMPLES.map((_, index) => path.join(directory, `example-${index}.${extension}`));
  files.forEach((file, index) => fs.writeFileSync(file, EXAMPLES[index]));
  return { directory, files };
}

t.strictSame(
  Object.keys(inodefs),
  ['check', 'defragment', 'exportTar', 'format', 'mount', 'openImage', 'resize', 'trim', 'tune'],
  'it exports little',
);
t.equal(createRequire(import.meta.url)('inodefs/package.json').name, 'inodefs', 'and its manifest');

await t.test("the manual's examples print what their comments say", async (t) => {
  const { directory, files } = project(t, 'mjs');
  for (const [index, file] of files.entries()) {
    const expected = [...EXAMPLES[index].matchAll(/; \/\/ (.*\n)/g)].map(([, line]) => line).join('');
    t.equal(run(process.execPath, [file], { cwd: directory, timeout: 30_000 }), expected);
  }
  const images = fs.readdirSync(directory).filter((name) => name.endsWith('.img'));
  t.equal(images.length, EXAMPLES.length);
  for (const image of images) assertClean(t, path.join(directory, image));
});

await t.test("the types compile strictly, and need nothing but Node's", async (t) => {
  const { directory, files } = project(t, 'mts');
  const usage = `import { openImage, type FileHandle, type Volume } from 'inodefs';
    await using volume: Volume = await openImage(new Uint8Array(), { readOnly: true });
    await using file: FileHandle = await volume.open('/a');
    const text: string = await file.readFile('utf8');
    const size: bigint = (await volume.stat(text, { bigint: true })).size;
    for await (const entry of await volume.opendir('/')) console.log(entry.isFile(), size);
    // @ts-expect-error: the core does not show through.
    volume.superblock;`;
  fs.writeFileSync(path.join(directory, 'usage.mts'), usage);
  const flags =
    '--noEmit --strict --module nodenext --target es2022 --lib es2023,esnext.disposable --types node';
  const compiler = path.join(ROOT, 'node_modules/typescript/bin/tsc');
  const args = [compiler, ...flags.split(' '), '--skipLibCheck', '--listFiles', 'usage.mts', ...files];
  const { status, stdout } = attempt(process.execPath, args, { cwd: directory });
  t.equal(status, 0, 'tsc accepts them', { stdout });
  const ours = stdout.match(/(?<=\/dist\/).*(?=\.d\.ts)/g).sort();
  t.strictSame(ours, [
    'api/format',
    'api/mount',
    'api/open-image',
    'api/tools/check',
    'api/tools/export-tar',
    'api/tools/maintenance',
    'api/types',
    'index',
  ]);
});
