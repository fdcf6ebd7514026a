import t from 'tap';
import { HASH_VERSION, nameHash } from '../../../dist/layout/directories/name-hash.js';
import { run } from '../../support/images.js';

const UNSIGNED = 3;
const names = [1, 3, 4, 5, 15, 16, 17, 31, 32, 33, 64, 200].flatMap((length) =>
  ['abcdefg', 'éxø'].map((letters) => letters.repeat(length).slice(0, Math.min(length, 120))),
);

for (const [algorithm, version] of Object.entries(HASH_VERSION)) {
  t.test(`${algorithm} agrees with debugfs`, async (t) => {
    for (const seed of ['00000000-0000-0000-0000-000000000000', 'f1e2d3c4-b5a6-4788-99aa-0b1c2d3e4f50']) {
      for (const signed of [true, false]) {
        const command = `dx_hash -h ${version + (signed ? 0 : UNSIGNED)} -s ${seed}`;
        const output = run('debugfs', ['-f', '-'], {
          input: names.map((name) => `${command} ${name}\n`).join(''),
        });
        const expected = [...output.matchAll(/ is (0x[0-9a-f]+)/g)].map((match) => Number(match[1]));
        const seedBytes = Buffer.from(seed.replaceAll('-', ''), 'hex');
        const hashes = (hash) => names.map((name) => hash(Buffer.from(name)));
        t.same(hashes(nameHash(version, seedBytes, signed)), expected, command);
        if (signed) continue;
        t.same(hashes(nameHash(version + UNSIGNED, seedBytes, true)), expected, 'by its own number too');
      }
    }
  });
}

t.test('an unknown version has no hash', async (t) => {
  t.equal(nameHash(6, Buffer.alloc(16), true), undefined);
});
