/** The default log, on standard error: one line of JSON for each record, or plain text on a terminal. */
import { styleText } from 'node:util';
import { type DestinationStream, type Logger, pino } from 'pino';
import { memoizeLast } from '../common/memoize.js';
import { oneLine } from '../common/one-line.js';

interface LogRecord {
  readonly time: string;
  readonly level: string;
  readonly msg?: string;
  readonly err?: { readonly stack?: string };
}

/** A write of this many characters, or about ten requests' lines, shows that the gateway is busy. */
const BUSY_LENGTH = 2000;
const BUSY_FLUSH_MS = 20;

const COLOURS: Record<string, 'yellow' | 'red' | undefined> = { warn: 'yellow', error: 'red', fatal: 'red' };

function formatForTerminal(json: string): string {
  const { time, level, msg = '', err, ...fields } = JSON.parse(json) as LogRecord;
  const paint: typeof styleText = (style, text) =>
    process.stderr.hasColors() ? styleText(style, text) : text;
  const details = Object.entries(fields).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  // Text from the directory or a client must not send control characters to the terminal.
  const message = oneLine([msg, ...details].join(' '));
  const stack = err?.stack === undefined ? '' : `${err.stack.replace(/[^\P{Cc}\n]/gu, ' ')}\n`;
  const timeOfDay = new Date(time).toTimeString().slice(0, 8);
  return `${paint('gray', timeOfDay)} ${paint(COLOURS[level] ?? 'gray', level.padEnd(5))} ${message}\n${stack}`;
}

/** The lines that are not yet written. All logs in the process share them, as they share standard error. */
let pendingLines = '';
let isBusy = false;

function flush(): void {
  if (pendingLines === '') return;
  process.off('exit', flush);
  process.stderr.write(pendingLines);
  isBusy = pendingLines.length >= BUSY_LENGTH;
  pendingLines = '';
}

/**
 * PERF: a write costs as much as a warm query, so the `info` lines of one turn of the event loop share one, and in a
 * busy gateway those of several turns.
 * The `exit` listener exists only while lines are pending, so a closed gateway leaves none behind.
 */
const bufferedStderr: DestinationStream = {
  write(json) {
    if (pendingLines === '') {
      if (isBusy) setTimeout(flush, BUSY_FLUSH_MS);
      else setImmediate(flush);
      process.on('exit', flush);
    }
    pendingLines += json;
    // A process that is killed loses the lines that wait, so audit lines do not wait for the timer.
    if (!json.startsWith('{"level":"info"') || (isBusy && json.includes('"audit":'))) flush();
  },
};

const timeField = memoizeLast((time: number) => `,"time":"${new Date(time).toISOString()}"`);

export function createLog(level: string): Logger {
  const { stderr } = process;
  return pino(
    {
      level,
      base: null,
      timestamp: () => timeField(Date.now()),
      formatters: { level: (label) => ({ level: label }) },
    },
    stderr.isTTY ? { write: (json) => stderr.write(formatForTerminal(json)) } : bufferedStderr,
  );
}
