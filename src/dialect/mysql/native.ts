import type { EventEmitter } from 'node:events';
import { toPromise } from '../../base/maybe-promise';
import { warn } from '../../base/report';
import { standInFor, type SendNative } from '../native';
import type { Connection } from './mysql2';

/** What mysql2 queues on a connection. */
interface Command extends EventEmitter {
  readonly sql?: string;
  onResult?: (error: unknown) => void;
}

type Native = Connection & { addCommand(command: Command): void };

/** Each of these ends in `addCommand()`, on whatever it is called on. */
const SENDERS = [
  'query',
  'execute',
  'prepare',
  'beginTransaction',
  'commit',
  'rollback',
  'promise',
];

export function guardConnection(connection: object, send: SendNative): object {
  const members: Record<string, unknown> = {
    addCommand(command: Command): Command {
      const { onResult } = command;
      // An execute() is two commands with one callback, and hears of a refusal through the first.
      const isSecond = 'parameters' in command && !(command as { statement?: unknown }).statement;
      toPromise(() => send(command.sql ?? '', (native) => untilEnded(native as Native, command)))
        .catch((error: unknown) => {
          if (isSecond) return;
          if (onResult) onResult(error);
          else command.emit('error', error);
        })
        .catch(warn);
      return command;
    },
  };
  const guarded = standInFor(connection, members);
  for (const name of SENDERS) {
    members[name] = (Reflect.get(connection, name) as () => unknown).bind(guarded);
  }
  return guarded;
}

/** mysql2 leaves a command unanswered when its connection is destroyed. */
function untilEnded(native: Native, command: Command): Promise<void> {
  const socket = native.stream as unknown as EventEmitter & { readonly destroyed: boolean };
  return new Promise((resolve) => {
    const ended = (): void => {
      socket.off('close', ended);
      resolve();
    };
    socket.once('close', ended);
    command.once('end', ended);
    native.addCommand(command);
    if (socket.destroyed) ended();
  });
}
