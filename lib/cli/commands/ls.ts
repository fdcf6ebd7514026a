/** `inodefs ls` and `inodefs tree`. They start sooner for not loading the rest of the shell's table. */
import type { Command } from 'commander';
import { LISTING_COMMANDS } from '../../shell/commands/listings.js';
import { defineOneShot } from '../one-shot.js';

export function define(program: Command): void {
  for (const command of LISTING_COMMANDS) if (command.oneShot) defineOneShot(program, command);
}
