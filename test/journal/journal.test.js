import t from 'tap';
import { replayJournal } from '../../dist/journal/replay.js';
import { encodeJournalSuperblock } from '../../dist/layout/journal/superblock.js';
import { assertClean } from '../support/images.js';
import { seededRandom } from '../support/recording-device.js';
import { Fixture, FORMATS } from './fixtures.js';

const MAGIC = Buffer.from('c03b3998', 'hex');

/** Commits until the log has wrapped. Returns, for each commit, the contents that it promises. */
function commitRoundTheLog(fixture, { device, journal }) {
  const random = seededRandom(7);
  const expected = Buffer.from(device.bytes);
  const history = [{ issued: 0, contents: fixture.contents(expected) }];
  const waiting = new Map();
  for (let round = 0, total = 0; total < journal.capacity * 1.1; round++) {
    const first = random(300);
    const blocks = Array.from({ length: 1 + random(round % 3 ? 40 : 300) }, (_, i) =>
      fixture.block(first + i, i % 7 ? `${round}.${i} ` : MAGIC),
    );
    const space = journal.space(blocks.length, 0);
    if (journal.used + space > journal.capacity * 0.7) {
      for (const [number, data] of waiting) device.write([data], number * fixture.blockSize);
      waiting.clear();
      device.flush();
      journal.checkpointed();
    }
    journal.commit(blocks, []);
    total += space;
    for (const { number, data } of blocks) {
      waiting.set(number, data);
      data.copy(expected, number * fixture.blockSize);
    }
    history.push({ issued: device.events.length, contents: fixture.contents(expected) });
  }
  return history;
}

function replayed(fixture, bytes) {
  const { device, journal } = fixture.open(bytes);
  replayJournal(journal);
  return fixture.contents(device.bytes);
}

for (const format of FORMATS) {
  t.test(`${format.name}: e2fsck and our replay both restore a log that wraps and escapes`, async (t) => {
    const fixture = new Fixture(t, format);
    const opened = fixture.open();
    const { contents } = commitRoundTheLog(fixture, opened).at(-1);
    const { stored, used } = opened.journal;
    t.ok(stored.tail + used > stored.end, 'the live part of the log wraps');
    t.equal(stored.has('checksum_v2'), format.name.includes('v2'));
    t.equal(stored.has('checksum_v3'), format.name.includes('v3'));
    t.ok(replayed(fixture, opened.device.bytes).equals(contents));
    t.ok(fixture.contents(fixture.replayWithE2fsck(opened.device.bytes)).equals(contents));
    assertClean(t, fixture.image);
  });

  t.test(
    `${format.name}: a revoke cancels earlier copies, and a later copy cancels the revoke`,
    async (t) => {
      const fixture = new Fixture(t, format);
      const { device, journal } = fixture.open();
      const expected = Buffer.from(device.bytes);
      const old = Array.from({ length: 600 }, (_, index) => fixture.block(index, 'old'));
      const kept = [fixture.block(0, 'same transaction'), fixture.block(1, 'later'), old[599]];
      journal.commit(old, []);
      t.equal(journal.used, journal.space(600, 0));
      journal.commit([kept[0]], fixture.free.slice(0, 599));
      journal.commit([kept[1]], []);
      t.same(
        fixture.free.filter((number) => journal.holds(number)),
        kept.map(({ number }) => number),
      );
      for (const { number, data } of kept) data.copy(expected, number * fixture.blockSize);
      t.ok(replayed(fixture, device.bytes).equals(fixture.contents(expected)));
      t.ok(fixture.contents(fixture.replayWithE2fsck(device.bytes)).equals(fixture.contents(expected)));
      assertClean(t, fixture.image);
    },
  );
}

for (const format of [FORMATS[0], FORMATS[2]]) {
  t.test(`${format.name}: a power cut leaves the last commit or the one under way`, async (t) => {
    const fixture = new Fixture(t, format);
    const opened = fixture.open();
    const history = commitRoundTheLog(fixture, opened);
    const wrong = [];
    for (const { bytes, issued, name } of opened.device.crashStates(60)) {
      const last = history.findLastIndex((commit) => commit.issued <= issued);
      const found = replayed(fixture, bytes);
      if (!history.slice(last, last + 2).some(({ contents }) => contents.equals(found))) wrong.push(name);
    }
    t.same(wrong, []);
  });
}

t.test('a commit is one write, a flush, the commit block and a flush', async (t) => {
  const fixture = new Fixture(t);
  const { device, journal } = fixture.open();
  t.same(device.events, [], 'opening writes nothing');
  journal.commit([fixture.block(0, 'a')], []);
  device.events = [];
  journal.commit([fixture.block(1, 'b'), fixture.block(5, 'c')], [fixture.free[0]]);
  t.same(
    device.events.map(({ data }) => (data ? data.length / 1024 : 'flush')),
    [5, 'flush', 1, 'flush'],
  );
});

t.test('the log fills to its last block and no further', async (t) => {
  const fixture = new Fixture(t);
  const { device, journal } = fixture.open();
  while (journal.used < journal.capacity) journal.commit([fixture.block(0, `${journal.used} `)], []);
  t.throws(() => journal.commit([fixture.block(0, 'too much')], []), { code: 'ENOSPC' });
  t.equal(replayed(fixture, device.bytes).toString('latin1', 0, 5), `${journal.capacity - 3} `);
});

t.test('a fresh journal superblock is usable, and closing leaves nothing to replay', async (t) => {
  const fixture = new Fixture(t);
  const { bytes } = fixture.open().device;
  encodeJournalSuperblock(1024, 1024, Buffer.alloc(16, 1)).copy(fixture.logBlock(bytes, 0));
  const { device, journal } = fixture.open(bytes);
  journal.close();
  t.same(device.events, [], 'an unused journal is not written');
  journal.commit([fixture.block(0, '\0')], []);
  t.notOk(journal.empty);
  t.throws(() => journal.close(), /still holds/);
  t.throws(() => fixture.open(device.bytes).journal.commit([], []), /must be replayed/);
  journal.checkpointed();
  journal.close();
  t.ok(fixture.open(device.bytes).journal.empty);
  assertClean(t, device.save(fixture.image));
});

t.test('a version 1 journal is upgraded when it is first written', async (t) => {
  const fixture = new Fixture(t, FORMATS[0]);
  const old = fixture.open();
  Object.assign(old.journal.stored, { type: 3, incompatible: 0xffff });
  old.journal.stored.bytes.copy(fixture.logBlock(old.device.bytes, 0));
  const { device, journal } = fixture.open(old.device.bytes);
  journal.commit([fixture.block(0, 'new')], []);
  t.equal(fixture.contents(fixture.replayWithE2fsck(device.bytes)).toString('latin1', 0, 3), 'new');
  assertClean(t, fixture.image);
});

t.test('a journal superblock that is damaged or too new is refused by its fault', async (t) => {
  const fixture = new Fixture(t, FORMATS[0]);
  for (const [change, code, message] of [
    [{ magic: 0 }, 'EUCLEAN', /magic/],
    [{ blockSize: 4096 }, 'EUCLEAN', /block size/],
    [{ blockCount: 1025 }, 'EUCLEAN', /length/],
    [{ first: 0 }, 'EUCLEAN', /first block/],
    [{ tail: 1024 }, 'EUCLEAN', /start of the log/],
    [{ incompatible: 0x10 }, 'EUCLEAN', /checksum/],
    [{ incompatible: 0x41 }, 'ENOTSUP', /unknown incompatible features 0x40/],
  ]) {
    const { device, journal } = fixture.open();
    Object.assign(journal.stored, change).bytes.copy(fixture.logBlock(device.bytes, 0));
    t.throws(() => fixture.open(device.bytes), { code, message });
  }
  fixture.runs.push(fixture.runs[0]);
  t.throws(() => fixture.open(), { code: 'EUCLEAN', message: /journal inode/ });
});
