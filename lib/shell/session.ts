/**
 * What commands work on: an image, a current directory, a user and open files. The image is opened
 * on demand, written back each second, and closed cleanly however the session ends.
 */
import fs from 'node:fs';
import { warn } from '../terminal/messages.js';
import type { Caller } from '../core/caller.js';
import { pathOfDirectory, resolveParent, resolvePath, type Place } from '../core/paths/paths.js';
import type { Volume } from '../core/volume/volume.js';
import { hasCode } from '../errors.js';
import { ROOT_INODE, type Inode } from '../layout/inodes/inode.js';
import { openVolume } from '../open-volume.js';
import { type ImageLocation, locationOf } from '../image/survey.js';
import { Failure, failureOf, finding, type ResultWord } from './failure.js';
import type { Input } from './input/standard-input.js';
import { Interruption } from './interruption.js';
import { bytesOf, textOf } from './text.js';
import { STOP_SIGNALS } from '../host/signals.js';

const WRITE_BACK_MILLISECONDS = 1000;

export interface SessionOptions extends ImageLocation {
  readonly readOnly?: boolean;
  /** The size that the volume may grow to when it is full. */
  readonly grow?: number;
  readonly json?: boolean;
  /** A one-shot command, to which the host path `-` is standard output, or one of `inputs`. */
  readonly alone?: boolean;
  /** The host's sources that were opened before the image. */
  readonly inputs?: ReadonlyMap<string, Input>;
}

export interface OpenFile {
  readonly path: string;
  readonly mode: string;
  position: number;
}

export class Session extends Interruption {
  /** By inode number. Like the current directory, each is retained, so its number is not reused. */
  readonly openFiles = new Map<number, OpenFile>();
  /** Whether any command has failed. */
  failed = false;
  exited = false;
  /** Whether somebody is typing, so that Ctrl-C ends only the command. */
  interactive = false;
  directory = ROOT_INODE;
  private opened: Volume | undefined;
  private caller: Caller = { uid: 0, gid: 0 };
  private lowestFirst = false;

  constructor(
    readonly image: string,
    readonly options: SessionOptions,
  ) {
    super();
  }

  /** Runs `work` with the signals held off, and lets one take its course once the image is closed. */
  async during(work: () => Promise<void>): Promise<void> {
    const onSignal = (signal: NodeJS.Signals) =>
      signal === 'SIGINT' && this.interactive ? this.interrupt() : this.end(signal);
    const timer = setInterval(() => this.writeBack(), WRITE_BACK_MILLISECONDS).unref();
    for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
    try {
      await work();
    } catch (error) {
      if (!this.ending || failureOf(error).word !== 'INTERRUPTED') throw error;
    } finally {
      clearInterval(timer);
      this.close();
    }
    if (!this.ending) await this.wait(this.output.drained()).catch(() => undefined);
    for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
    if (this.ending instanceof Error) throw this.ending;
    if (this.ending) process.kill(process.pid, this.ending);
  }

  get volume(): Volume {
    return (this.opened ??= this.open());
  }

  /** Before a command. Freed blocks come back only with a commit, and the lowest must not depend on timing. */
  prepare(): void {
    const { volume } = this;
    if (volume.blocks.lowestFirst && volume.blocks.withholding && !volume.readOnly) volume.sync();
  }

  /** Frees the image for a tool that opens it by itself. The next command opens it again. */
  close(): void {
    const { opened } = this;
    this.opened = undefined;
    if (!opened) return;
    this.caller = opened.caller;
    this.lowestFirst = opened.blocks.lowestFirst;
    try {
      for (const number of this.openFiles.keys()) {
        if (opened.inode(number).linkCount === 0) this.openFiles.delete(number);
      }
      if (opened.failure || opened.inode(this.directory).linkCount === 0) this.directory = ROOT_INODE;
    } finally {
      opened.close();
    }
  }

  /** For after a change that leaves inode numbers without their meaning. */
  forgetInodes(): void {
    this.directory = ROOT_INODE;
    this.openFiles.clear();
  }

  changeDirectory(number: number): void {
    const { volume, directory } = this;
    volume.orphans.retain(number);
    this.directory = number;
    volume.orphans.release(directory);
  }

  get isOpen(): boolean {
    return this.opened !== undefined;
  }

  workingPath(): string {
    return textOf(finding('PATH NOT FOUND', () => pathOfDirectory(this.volume, this.directory)));
  }

  /** What a path leads to, through a last symlink unless `follow` is false. */
  find(path: string, missing: ResultWord = 'FILE NOT FOUND', follow = true): Inode {
    const { volume, directory } = this;
    return finding(missing, () => resolvePath(volume, bytesOf(path), { from: directory, follow }));
  }

  /** Where a path ends, whether or not something is there. */
  place(path: string, missing: ResultWord = 'PATH NOT FOUND', follow = false): Place {
    const { volume, directory } = this;
    return finding(missing, () => resolveParent(volume, bytesOf(path), { from: directory, follow }));
  }

  private open(): Volume {
    const volume = this.openImage(this.options.readOnly);
    volume.caller = this.caller;
    volume.blocks.lowestFirst = this.lowestFirst;
    for (const number of [this.directory, ...this.openFiles.keys()]) volume.orphans.retain(number);
    return volume;
  }

  private openImage(readOnly = false): Volume {
    const { image } = this;
    const { grow } = this.options;
    try {
      return openVolume(image, { ...locationOf(this.options), grow, readOnly, orReadOnly: true, warn });
    } catch (error) {
      if (!readOnly && ['EACCES', 'EPERM'].some((code) => hasCode(error, code))) {
        const volume = this.openImage(true);
        warn(`${image} is read-only because you may not write to it`);
        return volume;
      }
      if (!fs.existsSync(image) && hasCode(error, 'ENOENT'))
        throw new Failure('NOT FORMATTED', `${image} does not exist`);
      throw error;
    }
  }

  private writeBack(): void {
    try {
      if (this.opened && !this.opened.readOnly) this.opened.writeBack();
    } catch (error) {
      this.failed = true;
      warn(failureOf(error).message);
    }
  }
}
