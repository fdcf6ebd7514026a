import fc from 'fast-check';
import t from 'tap';
import { InodeSet } from '../../dist/fuse/kernel/inode-set.js';

t.test('it holds what a Set holds, from the first inode to the last', async (t) => {
  const numbers = [1, 30, 31, 32, 33, 63, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
  const steps = fc.array(fc.tuple(fc.constantFrom('add', 'delete'), fc.constantFrom(...numbers)));
  const agrees = fc.property(steps, (steps) => {
    const [ours, model] = [new InodeSet(), new Set()];
    for (const [action, number] of steps) for (const set of [ours, model]) set[action](number);
    return numbers.every((number) => ours.has(number) === model.has(number));
  });
  t.doesNotThrow(() => fc.assert(agrees, { seed: 1 }));
});
