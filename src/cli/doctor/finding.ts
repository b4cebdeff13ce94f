import { type Logger, pino } from 'pino';
import { DirgraphError, SetupError } from '../../common/errors.js';

/** `failed`: the gateway would not start, or queries would fail. `unknown`: this account cannot tell. */
export type CheckStatus = 'ok' | 'warning' | 'failed' | 'unknown' | 'skipped';

export type Check =
  | 'Snapshot'
  | 'Address'
  | 'TLS'
  | 'Bind'
  | 'Files'
  | 'Base DN'
  | 'Schema'
  | 'Access'
  | 'Membership'
  | 'Size limits'
  | 'Indexes'
  | 'Change feed'
  | 'Redis';

export interface Finding {
  readonly check: Check;
  readonly verdict: CheckStatus;
  readonly says: string;
  /** Lines. An error's own message holds its mend already. */
  readonly hint?: readonly string[];
}

/** A fault in dirgraph itself is no finding, and is thrown on. */
export function failure(check: Check, error: unknown): Finding {
  if (!(error instanceof SetupError || error instanceof DirgraphError)) throw error;
  return { check, verdict: 'failed', says: error.message };
}

/** A log whose warnings become findings. `heard` gives those since it was last called. */
export function listeningLog(): { log: Logger; heard: () => string[] } {
  const warnings: string[] = [];
  const write = (line: string): void => void warnings.push((JSON.parse(line) as { msg: string }).msg);
  return { log: pino({ level: 'warn' }, { write }), heard: () => warnings.splice(0) };
}
