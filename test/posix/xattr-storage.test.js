import fs from 'node:fs';
import fc from 'fast-check';
import t from 'tap';
import { lookup, unlink } from '../../dist/core/directories/namespace.js';
import { storedXattrs, storeXattr } from '../../dist/core/attributes/xattr-store.js';
import * as xattrs from '../../dist/core/attributes/xattrs.js';
import { encodeAcl, parseAcl } from '../../dist/layout/inodes/acl.js';
import { XattrBlock } from '../../dist/layout/inodes/xattr.js';
import { assertClean, debugfs, GEOMETRIES, mke2fs, run } from '../support/images.js';
import { aclOf, enter, makeFile } from './filesystems.js';
import { getXattr, listXattrs, setXattr } from './system-calls.js';
import { createFile, ROOT, withVolume } from './volumes.js';

const bytes = (text) => Buffer.from(text);
const LARGE = 'x'.repeat(500);
const set = (volume, number, name, value) => xattrs.setXattr(volume, number, bytes(name), bytes(value));

function shown(volume, number) {
  const names = xattrs.listXattrs(volume, number);
  return Object.fromEntries(names.map((name) => [name, String(xattrs.getXattr(volume, number, name))]));
}

const change = fc.record({
  file: fc.nat(2),
  name: fc.constantFrom('user.a', 'user.bb', 'user.é', 'trusted.a', `security.${'n'.repeat(200)}`),
  length: fc.option(fc.oneof(fc.nat(70), fc.nat(1000)), { freq: 4 }),
});

for (const options of [
  ...GEOMETRIES,
  { name: '128-byte inodes', args: ['-I', 128], features: '^ext_attr' },
]) {
  await t.test(
    `random changes leave what a model predicts, for the kernel too: ${options.name}`,
    async (t) => {
      const image = mke2fs(t, { size: '16M', ...options });
      const models = [{}, {}, {}];
      withVolume(image, (volume) => {
        const numbers = models.map((_, index) => createFile(volume, `${index}`));
        for (const [step, { file, name, length }] of fc.sample(change, { seed: 4, numRuns: 400 }).entries()) {
          const value = ''.padEnd(length, `${step} `);
          try {
            if (length !== null) set(volume, numbers[file], name, value);
            else if (name in models[file]) xattrs.removeXattr(volume, numbers[file], bytes(name));
          } catch (error) {
            if (error.code === 'ENOSPC') continue;
            throw error;
          }
          if (length === null) delete models[file][name];
          else models[file][name] = value;
        }
        t.same(
          numbers.map((number) => shown(volume, number)),
          models,
        );
      });
      assertClean(t, image);
      const { leave } = await enter(t, image, 'Linux');
      const read = (file) => Object.fromEntries(listXattrs(file).map((name) => [name, getXattr(file, name)]));
      t.same(['0', '1', '2'].map(read), models);
      await leave();
    },
  );
}

await t.test(
  'a block that the kernel shared is copied on change, and freed with its last user',
  async (t) => {
    const image = mke2fs(t);
    const { leave } = await enter(t, image, 'Linux');
    for (const name of 'abc') {
      makeFile(name);
      setXattr(name, 'user.shared', LARGE);
    }
    await leave();
    const free = withVolume(image, (volume) => {
      const [a, b, c] = [...'abc'].map((name) => lookup(volume, ROOT, bytes(name)));
      t.same([b.attributeBlock, c.attributeBlock], [a.attributeBlock, a.attributeBlock]);
      set(volume, a.number, 'user.shared', `${LARGE}!`);
      unlink(volume, ROOT, bytes('b'));
      t.same(shown(volume, c.number), { 'user.shared': LARGE });
      return volume.statfs().freeBlocks;
    });
    assertClean(t, image);
    withVolume(image, (volume) => {
      for (const name of 'ac') unlink(volume, ROOT, bytes(name));
      t.equal(volume.statfs().freeBlocks, free + 2);
    });
    assertClean(t, image);
  },
);

await t.test('each driver reads the ACLs that the other wrote', async (t) => {
  const image = mke2fs(t);
  const entries = 'user::rwx user:70000:r-- group::--x group:5:-w- mask::rw- other::---'.split(' ');
  const expected = [...entries, ...entries.map((entry) => `default:${entry}`)];
  for (const driver of ['Linux', 'kernel', 'Linux']) {
    const { leave } = await enter(t, image, driver);
    if (!fs.existsSync(driver)) {
      fs.mkdirSync(driver);
      run('setfacl', ['--set', expected.join(), driver]);
    }
    for (const name of ['Linux', 'kernel'].filter(fs.existsSync)) t.equal(aclOf(name), expected.join(' '));
    await leave();
  }
});

t.test('an attribute of an unknown namespace is hidden and kept', async (t) => {
  const image = mke2fs(t);
  withVolume(image, (volume) => {
    const inode = volume.inode(createFile(volume, 'file'));
    const unknown = { index: 10, suffix: bytes('translator') };
    volume.transact(() => storeXattr(volume, inode, unknown, bytes(LARGE)));
    set(volume, inode.number, 'user.a', LARGE);
    t.same(Object.keys(shown(volume, inode.number)), ['user.a']);
    xattrs.removeXattr(volume, inode.number, bytes('user.a'));
    t.match(storedXattrs(volume, inode), [{ ...unknown, value: bytes(LARGE) }]);
  });
  assertClean(t, image);
});

t.test('a damaged block is reported, and its sound entries can be salvaged', async (t) => {
  const image = mke2fs(t, { features: '^metadata_csum' });
  const { number, attributeBlock } = withVolume(image, (volume) => {
    const file = createFile(volume, 'file');
    for (const name of ['user.a', 'user.b']) set(volume, file, name, LARGE);
    return volume.inode(file);
  });
  const firstValueSize = 32 + 8;
  debugfs(image, `zap_block -o ${firstValueSize} -l 4 -p 255 ${attributeBlock}`, { write: true });
  const data = fs.readFileSync(image).subarray(attributeBlock * 4096, (attributeBlock + 1) * 4096);
  t.same(
    new XattrBlock(data, attributeBlock).salvage().map(({ suffix }) => String(suffix)),
    ['b'],
  );
  withVolume(image, (volume) => t.throws(() => shown(volume, number), { code: 'EUCLEAN' }));
});

t.test('an ACL must be whole, in order, and masked if it names anybody', async (t) => {
  const encoded = (...tags) =>
    encodeAcl(
      tags.map((tag) => ({ tag, permissions: 4, id: 1 })),
      'xattr',
    );
  const sound = encoded(1, 2, 2, 4, 16, 32);
  t.equal(parseAcl(sound, 'xattr').length, 6);
  const malformed = [encoded(1, 4), encoded(4, 1, 32), encoded(1, 2, 4, 32), encoded(1, 1, 4, 32)];
  for (const value of [...malformed, encoded(1, 4, 32, 64), sound.subarray(0, -1), bytes('x')]) {
    t.equal(parseAcl(value, 'xattr'), undefined);
  }
});
