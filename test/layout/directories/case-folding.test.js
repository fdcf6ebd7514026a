// ALL_CODE_POINTS=1 compares every code point with e2fsprogs, not only a sample.
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import t from 'tap';
import { foldingHash, foldName } from '../../../dist/layout/directories/case-folding.js';
import { nameHash } from '../../../dist/layout/directories/name-hash.js';
import { run } from '../../support/images.js';

const fold = (text) => Buffer.from(foldName(Buffer.from(text)), 'latin1').toString();

t.test('names fold as in Unicode 12.1', async (t) => {
  for (const [rule, name, folded] of [
    ['full folding', 'Straße-ẞ-ﬃ', 'strasse-ss-ffi'],
    ['decomposition', 'É\u212b', 'e\u0301a\u030a'],
    ['Hangul', '한', '\u1112\u1161\u11ab'],
    ['canonical order', 'a\u0301\u0323', 'a\u0323\u0301'],
    ['ignorable code points', 'a\u00ad\u200b\ufe0fb', 'ab'],
    ['no reordering across one', 'a\u0301\u034f\u0323', 'a\u0301\u0323'],
    ['later capitals', '\ua7c7\u{10570}', '\ua7c7\u{10570}'],
    ['later marks and compositions', 'a\u0301\u1abf\u{11938}', 'a\u0301\u1abf\u{11938}'],
  ])
    t.equal(fold(name), folded, rule);
  t.equal(foldName(Buffer.from('A\xff', 'latin1')), 'A\xff', 'what is not UTF-8 keeps its case');
});

t.test('hashes of folded names agree with debugfs', async (t) => {
  const characters = [];
  const stride = process.env.ALL_CODE_POINTS ? 1 : 37;
  for (let point = 0x80; point <= 0x10ffff; point += stride)
    if (point < 0xd800 || point > 0xdfff) characters.push(String.fromCodePoint(point));
  const names = [];
  for (let at = 0; at < characters.length; at += 40) names.push(characters.slice(at, at + 40).join(''));
  const awkward = fc.constantFrom(
    ...'AİΐᾷᾼẞṨ한\u0301\u0323\u0334\u0344\u0345\u034f\u0f73\u1abf\u200d\u{1d160}\u{e0fff}',
  );
  names.push(
    ...fc.sample(fc.string({ unit: awkward, minLength: 1, maxLength: 60, size: 'max' }), {
      seed: 1,
      numRuns: 500,
    }),
  );
  const invalid = ['A\xff', 'A\xc0\x80', 'A\xed\xa0\x80', 'A\xf4\x90\x80\x80', 'A\xe2\x82'];
  const all = [
    ...names.map((name) => Buffer.from(name)),
    ...invalid.map((name) => Buffer.from(name, 'latin1')),
  ];
  for (const [version, algorithm] of ['legacy', 'half_md4', 'tea'].entries()) {
    // The kernel hashes what is not UTF-8 as it is. With -c, debugfs 1.47.0 fails on it.
    const commands = all.map(
      (name) => `dx_hash ${isUtf8(name) ? '-c -e utf8' : ''} -h ${algorithm} ${name.toString('latin1')}\n`,
    );
    const output = run('debugfs', ['-f', '-'], { input: Buffer.from(commands.join(''), 'latin1') });
    const expected = Array.from(output.matchAll(/ is (0x\w+) \(minor/g), (match) => Number(match[1]));
    const hash = foldingHash(nameHash(version, Buffer.alloc(16), true));
    const wrong = all.filter((name, index) => hash(name) !== expected[index]);
    t.same(
      wrong.slice(0, 3).map((name) => name.toString('hex')),
      [],
      algorithm,
    );
  }
});
