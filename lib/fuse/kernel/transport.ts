/**
 * Serves a mount through /dev/fuse. Requests are answered in a plain loop, which lets the event loop
 * turn every few milliseconds. So nothing on this thread may look inside the mount.
 *
 * A store through a shared mapping stays in the kernel until it is asked for. Asking makes the kernel
 * send writes and wait for their replies, so another thread asks while this one goes on serving.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { KernelChannel } from './channel.js';
import { encodeNotice, type Notice } from './exchange.js';
import { AFTER_FORGETS, AFTER_NOTICE, KernelSession } from './session.js';
import type { Served, Transport } from '../transport.js';

const SLICE_MILLISECONDS = 5;
/** How many requests may be served ahead of one that waits for forgets. */
const MAX_OVERTAKING = 256;
const NOTICES_AT_ONCE = 256;

export class KernelTransport implements Transport {
  readonly ended: Promise<void>;
  private readonly channel: KernelChannel;
  private readonly session: KernelSession;
  private noticesUnderWay = 0;
  /** Requests whose notices the kernel has dealt with. */
  private readonly resumable: { request: Buffer; notice: Notice }[] = [];
  private stopped = false;

  /** `descriptor` is mounted, and is closed at the end. */
  constructor(
    private readonly served: Served,
    descriptor: number,
  ) {
    const channel = (this.channel = new KernelChannel(descriptor));
    this.session = new KernelSession(served.adapter, (notice) => channel.send(encodeNotice(notice)));
    // The kernel has sent its first request already, and takes settings of the mount only after the reply.
    if (channel.tryRead(this.session.request.bytes)) this.answer(false);
    this.ended = this.serve();
  }

  get connected(): boolean {
    return this.channel.connected;
  }

  /** A page that has been dropped cannot be read again from here on, so no later store is lost unseen. */
  async saveMappings(): Promise<void> {
    this.session.closing = true;
    const files = this.connected ? this.served.adapter.writableFiles() : [];
    while (files.length > 0 && this.connected) {
      const some = files.splice(-NOTICES_AT_ONCE);
      await Promise.all(some.map((number) => this.notify({ number, position: 0, length: 0 })));
    }
  }

  stop(): void {
    this.stopped = true;
    this.channel.requests.cancel();
  }

  private async serve(): Promise<void> {
    const { channel, served } = this;
    try {
      await nextTurn();
      while (this.noticesUnderWay > 0 || (channel.connected && !this.stopped)) {
        this.resume();
        const idle = this.serveSlice();
        served.scheduleWriteBack();
        // Notices may hold all the threads that could do the waiting.
        await (idle && this.noticesUnderWay === 0 ? channel.requests.wait() : nextTurn());
      }
    } finally {
      channel.close();
    }
  }

  /** Returns whether it ended for want of requests. */
  private serveSlice(): boolean {
    const { channel, session } = this;
    const end = performance.now() + SLICE_MILLISECONDS;
    while (this.noticesUnderWay === 0) {
      if (!channel.receive(session.request.bytes, SLICE_MILLISECONDS)) return true;
      this.answer(true);
      if (performance.now() > end) return false;
    }
    if (channel.tryRead(session.request.bytes)) this.answer(true);
    return false;
  }

  private answer(mayDefer: boolean): void {
    const { channel, session } = this;
    const outcome = session.handle(mayDefer);
    if (outcome > 0) channel.send(session.reply.bytes, outcome);
    if (outcome >= 0) return;
    const { bytes, header } = session.request;
    const waiting = Buffer.from(bytes.subarray(0, header.length));
    if (outcome === AFTER_FORGETS) {
      for (let count = 0; count < MAX_OVERTAKING && channel.tryRead(bytes); count++) this.answer(false);
      waiting.copy(bytes);
      this.answer(false);
    } else if (outcome === AFTER_NOTICE) {
      const notice = session.takeNotice();
      void this.notify(notice).then(() => this.resumable.push({ request: waiting, notice }));
    }
  }

  private resume(): void {
    const { session } = this;
    for (const { request, notice } of this.resumable.splice(0)) {
      session.sentNotice = notice;
      request.copy(session.request.bytes);
      this.answer(false);
    }
    session.sentNotice = undefined;
  }

  private async notify(notice: Notice): Promise<void> {
    this.noticesUnderWay++;
    await this.channel.sendFromAnotherThread(encodeNotice(notice));
    this.noticesUnderWay--;
  }
}
