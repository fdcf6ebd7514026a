import fs from 'node:fs';
import t from 'tap';
import { format } from '../../../dist/index.js';
import { assertRefused, INODEFS, shell, tryInodefs } from '../../support/commands.js';
import { dockerSave, hexOf, ociLayout } from '../../support/containers.js';
import { assertClean, scratch } from '../../support/images.js';
import { writeFiles } from '../../support/trees.js';
import { build, compress, filesIn, tar, tarBytes } from './support.js';

const base = tarBytes(t, ['base', 'yes'], ['gone', 'no']);
const marked = (mark) => [base, tarBytes(t, ['.wh.gone', ''], ['mark', mark])];
const filesOf = async (t, fromOci, choice) => filesIn(t, await build(t, undefined, { fromOci, ...choice }));
const named = (name, descriptor) => ({ ...descriptor, annotations: { 'io.containerd.image.name': name } });
const ABSENT = { digest: `sha256:${hexOf('absent')}`, size: 6 };

t.test('the one image is found among nested indexes, attestations and absent platforms', async (t) => {
  const layout = ociLayout(t);
  const attestation = layout.image([Buffer.from('{}')], {
    platform: 'unknown/unknown',
    type: 'in-toto+json',
  });
  const signature = layout.image([Buffer.from('{}')], { type: 'dev.cosign.simplesigning.v1+json' });
  const index = layout.index([layout.index([ABSENT, layout.image(marked('1')), attestation])]);
  const top = layout.finish(named('web:1', index), named('web:latest', index), signature);
  for (const source of [top, tar(t, top), tar(t, top, '--zstd')])
    t.equal(await filesOf(t, source), 'base:yes mark:1');
});

t.test('several images are listed, and chosen by name and platform', async (t) => {
  const layout = ociLayout(t);
  const image = (mark, platform) => layout.image(marked(mark), { platform });
  const other = image('3', 'linux/amd64');
  const top = layout.finish(
    named(
      'docker.io/library/web:latest',
      layout.index([image('1', 'linux/amd64'), image('2', 'linux/arm64/v8')]),
    ),
    named('db:7', other),
  );
  await t.rejects(filesOf(t, top), /3 images; choose .*web:latest \(linux\/amd64.*linux\/arm64\/v8.*db:7/);
  await t.rejects(filesOf(t, top, { ref: 'web' }), /holds 2 images/);
  await t.rejects(filesOf(t, top, { platform: 'linux/arm' }), /holds no image linux\/arm, only .*db:7/);
  t.match(await filesOf(t, top, { ref: 'web', platform: 'linux/amd64' }), 'mark:1');
  t.match(await filesOf(t, top, { platform: 'linux/arm64' }), 'mark:2');
  for (const ref of ['7', other.digest.slice(0, 19)]) t.match(await filesOf(t, top, { ref }), 'mark:3');
});

t.test('an old docker save builds, through the command and the library, under further layers', async (t) => {
  const saved = tar(t, dockerSave(t, { 'one:latest': marked('1'), 'two:latest': marked('2') }));
  const extra = writeFiles(scratch(t), { '.wh.mark': '', extra: 'too' });
  const image = `${scratch(t)}/image`;
  const refused = (pattern, ...args) => assertRefused(t, tryInodefs('mkfs', image, ...args), pattern);
  refused(/--ref or --platform: one:latest .*two:latest/, '--from-oci', saved);
  refused(/need --from-oci/, '--from', saved, '--ref', 'two');
  refused(/only once/, '--from-oci', '-', '--from', '-');
  shell('cat "$3" | "$1" mkfs "$2" --from-oci - --ref two --from "$4"', INODEFS, image, saved, extra);
  assertClean(t, image);
  t.equal(filesIn(t, { image }), 'base:yes extra:too');
  await format(image, { fromOci: saved, ref: 'two', from: [tarBytes(t, ['base', 'new'])], force: true });
  assertClean(t, image);
  t.equal(filesIn(t, { image }), 'base:new mark:2');
});

t.test('a change to any blob is refused, as is its lack', async (t) => {
  const layout = ociLayout(t);
  const pack = (bytes) => compress('gzip', bytes);
  const tops = [
    layout.finish(layout.index([layout.image(marked('1'), { pack })])),
    dockerSave(t, { a: marked('1') }),
  ];
  for (const top of tops) {
    const blobs = shell('find "$1" -type f', top)
      .split('\n')
      .filter((file) => /[\da-f]{64}/.test(file));
    t.ok(blobs.length >= 3);
    for (const file of blobs) {
      const bytes = fs.readFileSync(file);
      fs.writeFileSync(file, Buffer.from(bytes).fill('!', bytes.length - 1));
      await t.rejects(filesOf(t, top), /does not match its digest/);
      fs.rmSync(file);
      await t.rejects(filesOf(t, top), /is incomplete: it lacks/);
      fs.writeFileSync(file, bytes);
    }
  }
});

t.test('a malformed layout is refused by its cause, and names no file outside itself', async (t) => {
  const outside = writeFiles(scratch(t), { 'inner/file': '', 'config.json': '{}' });
  writeFiles(outside, { 'inner/manifest.json': '[{"Config":"../config.json"}]' });
  await t.rejects(filesOf(t, `${outside}/inner`), /it lacks "..\/config.json"/);
  for (const [files, pattern] of [
    [{ file: '' }, /neither an OCI layout nor/],
    [{ 'index.json': '{' }, /index.json is damaged: it is not JSON/],
    [{ 'index.json': 'null' }, /holds no container image/],
    [{ 'index.json': '{"manifests":[{"digest":"sha256:../../x"}]}' }, /is no SHA-256 or SHA-512 digest/],
    [{ 'manifest.json': '[7]' }, /names no configuration/],
    [{ 'manifest.json': '[{"Config":"c","Layers":["l"]}]', c: '{}' }, /1 layers, and digests for 0/],
  ]) {
    await t.rejects(filesOf(t, writeFiles(scratch(t), files)), pattern);
  }
});
