import { parseArgs } from 'node:util';
import { didYouMean } from '../base/suggest';
import { UsageError, type Flags } from './command';

export const DEFAULT_LOCK_TIMEOUT_S = 600;

const OPTIONS = {
  config: {
    type: 'string',
    short: 'c',
    value: 'file',
    help: 'The config. Default: ormconfig.ts, or else data-source.ts',
  },
  unit: { type: 'string', short: 'u', multiple: true, value: 'name', help: 'Only this unit' },
  dir: { type: 'string', value: 'folder', help: "Write there, not where the unit's glob points" },
  'lock-timeout': {
    type: 'string',
    value: 'seconds',
    help: `How long to wait for another process that migrates. Default: ${DEFAULT_LOCK_TIMEOUT_S}`,
  },
  fake: { type: 'boolean', help: 'Change only the list of applied migrations, and run none' },
  'dry-run': { type: 'boolean', help: 'Say what would be done, and change nothing' },
  json: { type: 'boolean', help: 'Print one JSON object on stdout, and nothing else' },
  help: { type: 'boolean', short: 'h', help: 'Show this help' },
  version: { type: 'boolean', short: 'v', help: 'Show the version' },
} as const;

type OptionName = keyof typeof OPTIONS;
export type CommandName = keyof typeof COMMANDS;

interface Usage {
  readonly help: string;
  readonly options: readonly OptionName[];
  readonly argument?: string;
}

const COMMANDS = {
  init: { help: 'Write a config and a first service. Overwrites nothing', options: [] },
  check: {
    help: 'Check the config, the connections, pending migrations and two-phase commit',
    options: ['config', 'unit'],
  },
  'migration:create': {
    help: 'Write an empty migration. Among several units, it needs --unit',
    options: ['config', 'unit', 'dir'],
    argument: 'name',
  },
  'migration:generate': {
    help: 'Write a migration from what differs between entities and database',
    options: ['config', 'unit', 'dir'],
    argument: 'name',
  },
  'migration:run': {
    help: 'Apply the pending migrations, one process at a time',
    options: ['config', 'unit', 'fake', 'lock-timeout'],
  },
  'migration:revert': {
    help: "Undo one unit's last migration. Among several units, it needs --unit",
    options: ['config', 'unit', 'fake', 'lock-timeout'],
  },
  'migration:show': { help: 'List applied and pending migrations', options: ['config', 'unit'] },
  recover: {
    help: 'Finish the jta branches that a crash has left, in all units',
    options: ['config', 'dry-run'],
  },
  jobs: {
    help: 'Count the jobs of each name, and list those that have failed',
    options: ['config', 'unit'],
    argument: 'name|id',
  },
  'jobs:retry': {
    help: 'Make failed jobs due again: all, or those of one name or id',
    options: ['config', 'unit'],
    argument: 'name|id',
  },
} as const satisfies Record<string, Usage>;

const EVERYWHERE: readonly OptionName[] = ['json', 'help', 'version'];

export interface Invocation {
  readonly command: CommandName | undefined;
  readonly argument: string | undefined;
  readonly flags: Flags;
}

export function parseCommandLine(args: string[]): Invocation {
  // Not strict, so that the messages are ours.
  const parsed = parseArgs({ args, options: OPTIONS, strict: false, tokens: true });
  // First, since its file would be taken for the command or its argument.
  if ('d' in parsed.values || 'dataSource' in parsed.values) {
    throw new UsageError(`TypeORM's -d or --dataSource is -c or --config here.`);
  }
  const [name, argument, ...extra] = parsed.positionals;
  if (name === 'help') return parseCommandLine([...args.filter((arg) => arg !== name), '--help']);
  if (name !== undefined && !Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(
      `There is no command '${name}'.${didYouMean(name, Object.keys(COMMANDS))}`,
    );
  }
  const command = name as CommandName | undefined;
  const usage: Usage | undefined = command && COMMANDS[command];
  const allowed: string[] = usage ? [...usage.options, ...EVERYWHERE] : Object.keys(OPTIONS);
  for (const token of parsed.tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!allowed.includes(name)) {
      const hint = didYouMean(
        rawName,
        allowed.map((option) => `--${option}`),
      );
      throw new UsageError(`${command ?? 'typeorm-units'} has no option ${rawName}.${hint}`);
    }
    if (OPTIONS[name as OptionName].type === 'boolean') {
      if (value !== undefined) throw new UsageError(`${rawName} takes no value.`);
    } else if (!value || (!inlineValue && value.startsWith('-'))) {
      throw new UsageError(`${rawName} needs a value.`);
    }
  }
  const stray = usage?.argument ? extra[0] : argument;
  if (stray !== undefined) {
    const hint = allowed.includes('unit') ? ' A unit is named with --unit.' : '';
    throw new UsageError(`${command} does not take the argument '${stray}'.${hint}`);
  }
  const flags = parsed.values as Flags;
  if (!/^\d+(\.\d+)?$/.test(flags['lock-timeout'] ?? '0')) {
    throw new UsageError(`--lock-timeout must be a number of seconds, such as 60.`);
  }
  return { command, argument, flags };
}

export function helpFor(command: CommandName | undefined): string[] {
  const usage: Usage | undefined = command && COMMANDS[command];
  const row = (left: string, help: string): string => `  ${left.padEnd(28)}${help}`;
  const withArgument = (name: string, { argument }: Usage): string =>
    argument ? `${name} [${argument}]` : name;
  const commands = Object.entries(COMMANDS).map(([name, entry]) =>
    row(withArgument(name, entry), entry.help),
  );
  const options = [...(usage?.options ?? (['config', 'unit'] as const)), ...EVERYWHERE].map(
    (name) => {
      const { short, value, help }: { short?: string; value?: string; help: string } =
        OPTIONS[name];
      return row(`${short ? `-${short},` : '   '} --${name}${value ? ` <${value}>` : ''}`, help);
    },
  );
  return [
    `Usage: typeorm-units ${usage ? withArgument(command!, usage) : '<command>'} [options]`,
    '',
    ...(usage ? [`${usage.help}.`] : ['Commands (each has its own --help):', ...commands]),
    '',
    'Options:',
    ...options,
    '',
    'Exit code: 0 done, 1 failed or found a problem, 2 the command line is wrong.',
  ];
}
