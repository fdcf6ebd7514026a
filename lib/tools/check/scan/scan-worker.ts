/** A helper thread of the scan. It reads the image through the descriptor that its parent has open. */
import fs from 'node:fs';
import { workerData } from 'node:worker_threads';
import { DeviceError } from '../../../errors.js';
import { Superblock } from '../../../layout/superblock.js';
import { Census } from './census.js';
import { SharedScan, type Assignment } from './threads.js';
import { cutTables, Scanner } from './scan.js';
import { Subject } from '../subject.js';

const { host, superblock, descriptors, metadata, orphans, census, counters } = workerData as Assignment;

function read(target: Uint8Array, position: number): void {
  const count = fs.readSync(host.descriptor, target, 0, target.length, host.start + position);
  if (count < target.length) throw new DeviceError(`the image ends before byte ${position + count}`);
}

const subject = new Subject({ read }, new Superblock(Buffer.from(superblock)), metadata);
subject.descriptors.set(descriptors);
for (const orphan of orphans) subject.orphans.add(orphan);
const scanner = new Scanner(subject, new Census(subject.geometry, census), host);
new SharedScan(scanner, cutTables(subject), counters).help();
