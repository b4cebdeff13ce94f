/** The log of a gateway that is part of another program. */

import { type Logger as Pino, pino } from 'pino';

type Method = (fields: object, message: string) => void;

/** A pino logger fits, and so do Fastify's and `console`. */
export interface HostLogger {
  readonly debug: Method;
  readonly info: Method;
  readonly warn: Method;
  readonly error: Method;
}

export function logThrough(logger: HostLogger, level: string): Pino {
  const { info, warn, error } = pino.levels.values as Record<keyof HostLogger, number>;
  return pino(
    {
      level,
      hooks: {
        logMethod([first, second]: unknown[], _method, rank) {
          const name = rank >= error ? 'error' : rank >= warn ? 'warn' : rank >= info ? 'info' : 'debug';
          if (typeof first === 'string') logger[name]({}, first);
          else logger[name](first as object, typeof second === 'string' ? second : '');
        },
      },
    },
    { write: () => undefined },
  );
}
