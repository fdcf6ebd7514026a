// A shared scan ends, and knows that it is incomplete, whatever becomes of a helper.
import t from 'tap';
import { SharedScan } from '../../../dist/tools/check/scan/threads.js';

const PIECES = [{}, {}, {}];
const idle = { sift() {}, examineRest() {} };
const newCounters = () => new Int32Array(new SharedArrayBuffer(64));

function lead(counters) {
  const scan = new SharedScan(idle, PIECES, counters, 20);
  scan.lead(() => {});
  scan.stop();
  return scan;
}

t.test('a helper that comes after the end does nothing', async (t) => {
  const counters = newCounters();
  t.notOk(lead(counters).hasFailed);
  new SharedScan({ sift: t.fail, examineRest: t.fail }, PIECES, counters).help();
});

t.test('a helper that throws fails the scan', async (t) => {
  const counters = newCounters();
  const sift = () => {
    throw new Error('unreadable');
  };
  t.throws(() => new SharedScan({ sift }, PIECES, counters).help(), /unreadable/);
  t.ok(lead(counters).hasFailed);
});

t.test('a helper that never ends its step is not awaited for ever', async (t) => {
  const counters = newCounters();
  let leader;
  new SharedScan({ ...idle, sift: () => (leader ??= lead(counters)) }, PIECES, counters).help();
  t.ok(leader.hasFailed);
});
