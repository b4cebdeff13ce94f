/** Sends an embedded gateway's log to the host application's logger. */

import { type Logger as Pino, pino } from 'pino';

type LogMethod = (fields: object, message: string) => void;

/** A pino logger fits, and so do Fastify's and `console`. */
export interface HostLogger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
}

export function logThrough(logger: HostLogger, level: string): Pino {
  const { info, warn, error } = pino.levels.values as Record<keyof HostLogger, number>;
  return pino(
    {
      level,
      hooks: {
        logMethod([first, second]: unknown[], _method, levelValue) {
          const name =
            levelValue >= error
              ? 'error'
              : levelValue >= warn
                ? 'warn'
                : levelValue >= info
                  ? 'info'
                  : 'debug';
          if (typeof first === 'string') logger[name]({}, first);
          else logger[name](first as object, typeof second === 'string' ? second : '');
        },
      },
    },
    { write: () => undefined },
  );
}
