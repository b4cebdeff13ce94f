import { pino, type Logger } from 'pino';

export const silentLog: Logger = pino({ level: 'silent' });

export interface LogLine {
  level: number;
  msg?: string;
  [field: string]: unknown;
}

/** A logger that keeps every line, at every level, in `lines`. */
export function recordingLog(): Logger & { log: Logger; lines: LogLine[] } {
  const lines: LogLine[] = [];
  const log = pino({ level: 'trace', base: null }, { write: (line) => lines.push(JSON.parse(line)) });
  return Object.assign(log, { log, lines });
}

/** A `logger` for `createGateway`, and the lines that it gets. */
export function recordingHostLogger() {
  const logs: Record<string, unknown>[] = [];
  const at = (level: string) => (fields: object, message: string) => logs.push({ level, message, ...fields });
  return { logs, logger: { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') } };
}
