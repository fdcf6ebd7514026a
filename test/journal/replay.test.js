import t from 'tap';
import { InodefsError } from '../../dist/errors.js';
import { replayInMemory, replayJournal } from '../../dist/journal/replay.js';
import { assertClean } from '../support/images.js';
import { seededRandom } from '../support/recording-device.js';
import { Fixture, FORMATS, superblockOf } from './fixtures.js';

const CHECKSUM_V1 = { name: 'checksum v1', features: '^metadata_csum', opening: 'journal_open -c' };

/** An image whose log holds three transactions of one block each, at positions 1, 4 and 7. */
function threeCommits(fixture) {
  const { device, journal } = fixture.open();
  for (const text of 'abc') journal.commit([fixture.block(0, text)], []);
  return device.bytes;
}

function changeSuperblock(fixture, bytes, change) {
  const { stored } = fixture.open(bytes).journal;
  change(stored);
  stored.seal();
  stored.bytes.copy(fixture.logBlock(bytes, 0));
}

function survivor(fixture, bytes) {
  const { device, journal } = fixture.open(bytes);
  replayJournal(journal);
  return fixture.contents(device.bytes).toString('latin1', 0, 1);
}

for (const format of [...FORMATS, CHECKSUM_V1]) {
  t.test(`${format.name}: a log that debugfs wrote replays as it does in e2fsck`, async (t) => {
    const opening = format.name.includes('v3') ? 'journal_open -c' : format.opening;
    const fixture = new Fixture(t, { ...format, opening });
    const many = Array.from({ length: 150 }, (_, index) => fixture.block(index, `first ${index} `));
    fixture.logWithDebugfs([
      { blocks: many },
      // debugfs, unlike the kernel and e2fsck, counts revoke blocks in a version 1 checksum.
      ...(format === CHECKSUM_V1 ? [] : [{ revoked: fixture.free.slice(2, 9) }]),
      { blocks: [fixture.block(3, 'second')] },
      { blocks: [fixture.block(0, 'never committed')], committed: false },
    ]);
    const { device, journal } = fixture.open();
    const expected = fixture.contents(fixture.replayWithE2fsck(device.bytes));
    t.match(expected.toString('latin1'), /^first 0 .*second.*first 149/s);

    const view = replayInMemory(journal);
    const seen = Buffer.alloc(device.size);
    for (let at = 0; at < seen.length; at += 70_001) view.read(seen.subarray(at, at + 70_001), at);
    t.ok(fixture.contents(seen).equals(expected), 'in memory, read at odd offsets');
    t.throws(() => view.write([seen], 0), /read-only/);
    t.same(device.events, [], 'which writes nothing');

    replayJournal(journal);
    t.ok(fixture.contents(device.bytes).equals(expected), 'on the disk');
    t.ok(fixture.open(device.bytes).journal.empty);
    assertClean(t, fixture.image);
  });
}

t.test('replay can be cut short at any point and run again', async (t) => {
  const fixture = new Fixture(t);
  fixture.logWithDebugfs([{ blocks: [0, 1, 5, 9].map((index) => fixture.block(index, 'x')) }]);
  const { device, journal } = fixture.open();
  replayJournal(journal);
  for (const { bytes, name } of device.crashStates(24)) {
    const again = fixture.open(bytes);
    replayJournal(again.journal);
    t.ok(again.device.bytes.equals(device.bytes), name);
  }
});

t.test('a power cut during the replay that follows a kill leaves all of the commit or none', async (t) => {
  const fixture = new Fixture(t);
  const { device, journal } = fixture.open();
  journal.commit([fixture.block(0, 'x'), fixture.block(2, 'x')], []);
  device.events.pop(); // Killed before the last flush.
  replayJournal(journal);
  const outcomes = new Set();
  for (const { bytes } of device.crashStates(80)) {
    const again = fixture.open(bytes);
    replayJournal(again.journal);
    outcomes.add(fixture.contents(again.device.bytes).subarray(0, 3072).filter(Boolean).length);
  }
  t.same([...outcomes].sort(), [0, 2048]);
});

t.test('transaction numbers wrap at 32 bits', async (t) => {
  const fixture = new Fixture(t);
  const { device } = fixture.open();
  changeSuperblock(fixture, device.bytes, (stored) => (stored.tailSequence = 2 ** 32 - 2));
  device.save(fixture.image);
  t.equal(survivor(fixture, threeCommits(fixture)), 'c');
});

t.test('a torn last transaction is dropped, and damage to a committed one is refused', async (t) => {
  const fixture = new Fixture(t);
  const damage = (position, asynchronous) => {
    const bytes = threeCommits(fixture);
    if (asynchronous) changeSuperblock(fixture, bytes, (stored) => (stored.incompatible |= 4));
    fixture.logBlock(bytes, position)[600] ^= 1;
    return bytes;
  };
  t.equal(survivor(fixture, damage(9)), 'b', 'a torn commit block');
  t.equal(survivor(fixture, damage(8, true)), 'b', 'an asynchronous commit that overtook its body');
  for (const bytes of [damage(4), damage(5), damage(6), damage(8), damage(5, true)]) {
    const { device, journal } = fixture.open(bytes);
    t.throws(() => replayJournal(journal), { code: 'EUCLEAN', message: /transaction \d fails/ });
    t.same(device.events, [{ flush: true }], 'nothing is written');
  }
});

t.test('checksum v1 detects a torn last transaction', async (t) => {
  const fixture = new Fixture(t, CHECKSUM_V1);
  fixture.logWithDebugfs([...'ab'].map((text) => ({ blocks: [fixture.block(0, text)] })));
  const { bytes } = fixture.open().device;
  fixture.logBlock(bytes, 5)[600] ^= 1;
  t.equal(survivor(fixture, bytes), 'a');
});

t.test('a log that aims outside the volume or at itself is refused', async (t) => {
  const fixture = new Fixture(t);
  for (const number of [4096, 2 ** 40, fixture.runs[0].start]) {
    const { device, journal } = fixture.open();
    journal.commit([{ number, data: Buffer.alloc(1024) }], []);
    t.throws(() => survivor(fixture, device.bytes), {
      code: 'EUCLEAN',
      message: new RegExp(`block ${number} `),
    });
  }
});

t.test('a log may reach as far as a superblock in it has grown the volume', async (t) => {
  const fixture = new Fixture(t);
  const replayGrowing = (blockCount, number) => {
    const { device, journal } = fixture.open(Buffer.concat([fixture.open().device.bytes], 5000 * 1024));
    const grown = Object.assign(superblockOf(Buffer.from(device.bytes)), { blockCount });
    journal.commit(
      [
        { number: 1, data: grown.bytes },
        { ...fixture.block(0, 'g'), number },
      ],
      [],
    );
    replayJournal(journal);
    return device.bytes.toString('latin1', number * 1024, number * 1024 + 1);
  };
  t.equal(replayGrowing(4500, 4499), 'g');
  t.throws(() => replayGrowing(4500, 4500), /outside the volume/);
  t.throws(() => replayGrowing(9000, 5000), /outside the volume/);
});

t.test('a log with no end is read once round', async (t) => {
  const fixture = new Fixture(t, FORMATS[0]);
  const bytes = threeCommits(fixture);
  for (let position = 2; position < 1024; position++)
    fixture.logBlock(bytes, 1).copy(fixture.logBlock(bytes, position));
  t.equal(survivor(fixture, bytes), '\0');
});

t.test('the fast commit area is left alone, and pending fast commits are refused by name', async (t) => {
  const fixture = new Fixture(t, { features: 'fast_commit' });
  const { device } = fixture.open();
  changeSuperblock(fixture, device.bytes, (stored) => (stored.incompatible |= 0x20));
  device.save(fixture.image);
  const { stored, capacity } = fixture.open().journal;
  t.same([capacity, stored.blockCount], [1023, 1040]);

  const bytes = threeCommits(fixture);
  const head = fixture.logBlock(bytes, 1025);
  head.write('0900080000000000', 'hex');
  head.writeUInt32LE(stored.tailSequence + 2, 8);
  t.equal(survivor(fixture, bytes), 'c', 'those that a full commit has overtaken do not count');
  head.writeUInt32LE(stored.tailSequence + 3, 8);
  t.throws(() => survivor(fixture, bytes), { code: 'ENOTSUP', message: /fast_commit/ });
});

t.test('a mutated log replays or is refused', async (t) => {
  const random = seededRandom(3);
  const fixture = new Fixture(t, FORMATS[0]);
  const { device, journal } = fixture.open();
  for (const text of 'abc') journal.commit([fixture.block(0, text)], fixture.free.slice(1, 4));
  const records = Array.from({ length: 13 }, (_, position) => fixture.logBlock(device.bytes, position));
  const outcomes = new Set();
  for (let round = 0; round < 200; round++) {
    const record = records[random(records.length)];
    const at = random(48);
    const original = record[at];
    record[at] = random(256);
    try {
      survivor(fixture, device.bytes);
      outcomes.add('replayed');
    } catch (error) {
      outcomes.add(error instanceof InodefsError ? error.code : error.stack);
    }
    record[at] = original;
  }
  outcomes.delete('ENOTSUP');
  t.same([...outcomes].sort(), ['EUCLEAN', 'replayed']);
});
