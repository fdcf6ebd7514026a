import t from 'tap';
import { DropBehind } from '../../dist/device/drop-behind.js';

const MIB = 2 ** 20;

/** What is dropped after transfers of 1 MiB at these places, as the MiB where each drop starts and ends. */
function dropsAfter(places, between = () => {}) {
  const drops = [];
  const stream = new DropBehind((position, length) =>
    drops.push([position / MIB, (position + length) / MIB]),
  );
  for (const place of places) {
    stream.note(place * MIB, MIB);
    between(stream);
  }
  return drops;
}

const from = (first, count) => Array.from({ length: count }, (_, index) => first + index);

t.test('a long stream gives up what lies well behind it, in steps', async (t) => {
  t.same(dropsAfter(from(1000, 767)), []);
  t.same(dropsAfter(from(1000, 800)), [
    [1000, 1640],
    [1000, 1672],
  ]);
});

t.test('small transfers and small gaps do not end a stream', async (t) => {
  const journal = (stream) => stream.note(9000 * MIB, 4096);
  t.same(dropsAfter([...from(1000, 400), ...from(1528, 368)], journal), [[1000, 1768]]);
});

t.test('transfers that jump about, or stay in one place, keep their pages', async (t) => {
  t.same(dropsAfter(from(0, 2000).map((index) => (index % 2) * 1000 + index)), []);
  t.same(dropsAfter(from(0, 2000).map((index) => 1000 + (index % 100))), []);
});
