import { type Logger, pino } from 'pino';
import { DirgraphError, SetupError } from '../../common/errors.js';

/** `failed`: the gateway would not start, or queries would fail. `unknown`: this account cannot find out. */
export type CheckStatus = 'ok' | 'warning' | 'failed' | 'unknown' | 'skipped';

export type Check =
  | 'Snapshot'
  | 'DNS'
  | 'Address'
  | 'TLS'
  | 'Bind'
  | 'Files'
  | 'Base DN'
  | 'Schema'
  | 'Access'
  | 'Membership'
  | 'Sign-in'
  | 'Writes'
  | 'Size limits'
  | 'Indexes'
  | 'Change feed'
  | 'Redis';

export interface Finding {
  readonly check: Check;
  readonly status: CheckStatus;
  readonly message: string;
  /** Lines that say how to fix it. Absent if the message, such as an error's, already does. */
  readonly hint?: readonly string[];
}

/** Turns an expected error into a finding. Any other error is a bug in dirgraph, and is rethrown. */
export function failure(check: Check, error: unknown): Finding {
  if (!(error instanceof SetupError || error instanceof DirgraphError)) throw error;
  return { check, status: 'failed', message: error.message };
}

/** A logger whose warnings become findings. `takeWarnings` returns those logged since it was last called. */
export function collectingLog(): { log: Logger; takeWarnings: () => string[] } {
  const warnings: string[] = [];
  const write = (line: string): void => void warnings.push((JSON.parse(line) as { msg: string }).msg);
  return { log: pino({ level: 'warn' }, { write }), takeWarnings: () => warnings.splice(0) };
}
