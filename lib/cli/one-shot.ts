/** Makes commands of the shell run alone, as in `inodefs ls IMAGE`. */
import fs from 'node:fs';
import { type Command, Option } from 'commander';
import type { Flags, ShellCommand } from '../shell/command.js';
import { Failure, failureOf } from '../shell/failure.js';
import { Session, type SessionOptions } from '../shell/session.js';
import { bytesOf } from '../shell/text.js';
import { warn } from '../terminal/messages.js';
import { addLocationOptions } from './location.js';

/** The operands of each run: one for each word that stands in the place of the repeated operand. */
function runsOf({ repeats, operands: declared }: ShellCommand, operands: string[]): string[][] {
  const extra = operands.length - declared.length;
  if (repeats === undefined || extra <= 0) return [operands];
  return operands
    .slice(repeats, repeats + extra + 1)
    .map((word) => operands.toSpliced(repeats, extra + 1, word));
}

/** Or each of several sources would replace the one before. */
function assertDirectory(session: Session, operand: string, target: string): void {
  const isDirectory = operand.startsWith('<host')
    ? target === '-' || fs.statSync(bytesOf(target), { throwIfNoEntry: false })?.isDirectory()
    : session.find(target, 'PATH NOT FOUND').isDirectory;
  if (!isDirectory)
    throw new Failure('PATH NOT FOUND', `several sources need a directory, and ${target} is none`);
}

/** As with the host's own commands, a path that fails does not keep the next from its turn. */
async function runEach(
  session: Session,
  command: ShellCommand,
  runs: string[][],
  flags: Flags,
): Promise<void> {
  const { output } = session;
  const { repeats = 0, operands: declared } = command;
  if (repeats < declared.length - 1) assertDirectory(session, declared.at(-1)!, runs[0].at(-1)!);
  for (const operands of runs) {
    const path = operands[repeats];
    if (command.prints === 'report' && !session.options.json) output.line(`${output.name(path)}:`);
    try {
      await command.run(session, operands, flags);
    } catch (error) {
      if (session.ending) throw error;
      const { word, message } = failureOf(error);
      warn(`${word}: ${message.includes(path) ? '' : `${path}: `}${message}`);
      process.exitCode = 1;
    }
    await session.pause();
  }
}

/** Success prints no `OK`, and a failure's word goes to standard error, so that output is only data. */
async function runOnce(
  command: ShellCommand,
  [image, ...operands]: string[],
  options: SessionOptions & Flags,
) {
  const runs = runsOf(command, operands);
  const sources = runs.map(([source]) => source);
  const inputs =
    command.operands[0] === '<host-source>'
      ? await (await import('../shell/input/standard-input.js')).openInputs(sources, !options.recursive)
      : undefined;
  const session = new Session(image, {
    ...options,
    readOnly: command.oneShot === 'read',
    alone: true,
    inputs,
  });
  await session.during(async () => {
    try {
      void session.volume;
      await (runs.length > 1
        ? runEach(session, command, runs, options)
        : command.run(session, operands, options));
    } catch (error) {
      const { word, message } = failureOf(error);
      throw new Failure(word, `${word}: ${message}`);
    } finally {
      for (const input of inputs?.values() ?? []) await input.return?.();
    }
  });
}

export function defineOneShot(program: Command, command: ShellCommand): Command {
  const { name, operands, repeats, flags = [], summary, example } = command;
  const shown = operands.map((operand, index) =>
    index === repeats ? operand.replace(/.$/, '...$&') : operand,
  );
  const definition = program
    .command(name)
    .description(summary)
    .usage(['[options] <image>', ...shown].join(' '))
    .allowExcessArguments(repeats !== undefined)
    .allowUnknownOption(command.dashedOperands ?? false)
    .argument('<image>', 'image file, block device or NBD address');
  for (const operand of operands) definition.argument(operand);
  for (const { letter, name, value, summary } of flags) {
    definition.option(`-${letter}, --${name}${value ? ` <${value}>` : ''}`, summary);
    if (letter === 'r') definition.addOption(new Option('-R').implies({ [name]: true }).hideHelp());
  }
  if (command.prints === 'report') definition.option('--json', 'print JSON');
  return addLocationOptions(definition)
    .addHelpText('after', `\nExamples:\n  inodefs ${name} disk.img ${example}`.trimEnd())
    .action(() => runOnce(command, definition.args, definition.opts()));
}
