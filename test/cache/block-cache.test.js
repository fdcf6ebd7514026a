import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { BlockCache } from '../../dist/cache/block-cache.js';

// Blocks of one byte, so that the disk is an array of block contents.
function setUp(entries) {
  const disk = Buffer.alloc(16);
  const writes = [];
  const device = {
    read: (target, position) => disk.copy(target, 0, position),
    write(parts, position) {
      writes.push([position, parts.length]);
      Buffer.concat(parts).copy(disk, position);
    },
  };
  return { disk, writes, device, cache: new BlockCache(device, 1, { entries, bytes: 1 << 20 }) };
}

t.test('write-back seals blocks and merges neighbours in disk order', async (t) => {
  const { cache, disk, writes } = setUp(8);
  const codec = { seal: (data, number) => data.fill(number) };
  cache.transact(() => [9, 3, 5, 2, 4].forEach((number) => cache.create(number, codec)));
  cache.transact(() => cache.forget(5));
  t.same([cache.underPressure, writes], [true, []]);
  cache.writeBack();
  t.same(writes, [
    [2, 3],
    [9, 1],
  ]);
  t.same([...disk.subarray(0, 10)], [0, 0, 2, 3, 4, 0, 0, 0, 0, 9]);
  t.notOk(cache.underPressure);
});

t.test('a failed write-back loses nothing', async (t) => {
  const { cache, disk, device } = setUp(8);
  const { write } = device;
  cache.transact(() => cache.create(1).data.fill(7));
  device.write = () => assert.fail('device is full');
  t.throws(() => cache.writeBack(), /device is full/);
  device.write = write;
  cache.writeBack();
  t.equal(disk[1], 7);
});

t.test('a block is verified when loaded, and loaded again after eviction', async (t) => {
  const { cache } = setUp(2);
  const loads = [];
  for (const number of [1, 2, 1, 3, 1, 2]) cache.read(number, { verify: (_, n) => loads.push(n) });
  t.same(loads, [1, 2, 3, 2]);
});

t.test('failed transactions leave nothing behind, at any cache size', async (t) => {
  const step = fc.record({ numbers: fc.array(fc.nat(15)), fails: fc.boolean(), writeBack: fc.boolean() });
  const property = fc.property(fc.integer({ min: 1, max: 20 }), fc.array(step), (entries, steps) => {
    const { cache, disk } = setUp(entries);
    const model = Buffer.alloc(16);
    for (const { numbers, fails, writeBack } of steps) {
      const operation = () => {
        for (const block of numbers.map((number) => cache.read(number))) {
          cache.modify(block);
          block.data[0]++;
        }
        if (fails) throw new Error('no space');
        for (const number of numbers) model[number]++;
      };
      if (fails) assert.throws(() => cache.transact(operation), /no space/);
      else cache.transact(operation);
      if (writeBack) cache.writeBack();
      assert.deepEqual(
        model.map((_, number) => cache.read(number).data[0]),
        model,
      );
    }
    cache.writeBack();
    assert.deepEqual(disk, model);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
