/**
 * Sets passwords, and keeps a disabled account disabled. OpenLDAP's ppolicy overlay deletes `pwdAccountLockedTime`
 * with each new password, even the value by which an administrator disabled the account. The password modify
 * operation (RFC 3062) can carry no other change, so that value is written back right after it.
 */

import { LOCKED_TIME, PERMANENT_LOCK } from '../../../ldap/accounts/ppolicy.js';
import type { Dn } from '../../../ldap/dn.js';
import { Entry } from '../../../ldap/entry.js';
import { DirgraphError, hasCode, quote } from '../../../common/errors.js';
import { equal } from '../../../ldap/filter.js';
import { matcher } from '../../../ldap/matching.js';
import type { Modification } from '../../../ldap/modifications.js';
import { attributeListFor } from '../../attribute-list.js';
import type { Modify, SetPassword } from '../../writer.js';
import { read } from '../read.js';
import type { SearchRunner } from '../search-runner.js';
import { applyWrite } from './send-write.js';

export class PasswordSetter {
  /** By DN key: the last change in that entry's queue. */
  private readonly queues = new Map<string, Promise<unknown>>();

  /** `createServiceRunner` reads as the service account, which may see a lock that the caller cannot. */
  constructor(private readonly createServiceRunner: () => SearchRunner) {}

  /**
   * Changes to one entry run one at a time. Otherwise the second could check the lock while the first has it removed.
   */
  async set(runner: SearchRunner, write: SetPassword): Promise<void> {
    const { key } = write.dn;
    const outcome = Promise.allSettled([this.queues.get(key)]).then(() => this.setKeepingLock(runner, write));
    this.queues.set(key, outcome);
    try {
      await outcome;
    } finally {
      if (this.queues.get(key) === outcome) this.queues.delete(key);
    }
  }

  private async setKeepingLock(runner: SearchRunner, write: SetPassword): Promise<void> {
    const { dn } = write;
    const isDisabled =
      (await isLocked(runner, dn)) ||
      (runner.readContext.bindIdentity !== undefined && (await isLocked(this.createServiceRunner(), dn)));
    if (!isDisabled) {
      await applyWrite(runner, write);
      return;
    }
    await requireRightToLock(runner, dn);
    try {
      await applyWrite(runner, write);
    } catch (error) {
      if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
      // The password may still be set after this, so the caller is warned either way.
      await applyWrite(runner, lockChange(dn, 'replace')).catch(() => undefined);
      throw mayBeEnabledError(dn, 'may or may not have been set');
    }
    await applyWrite(runner, lockChange(dn, 'replace')).catch(() => {
      throw mayBeEnabledError(dn, 'was set');
    });
  }
}

async function isLocked(runner: SearchRunner, dn: Dn): Promise<boolean> {
  const { subschema } = runner.endpoint.serverInfo;
  if (!subschema.attribute(LOCKED_TIME)) return false;
  const [result] = await read(runner, [dn], attributeListFor([LOCKED_TIME]));
  return result instanceof Entry && matcher(equal(LOCKED_TIME, PERMANENT_LOCK), subschema)(result);
}

/** Deletes and adds the lock in one modify, to check that it can be restored before anything is changed. */
async function requireRightToLock(runner: SearchRunner, dn: Dn): Promise<void> {
  try {
    await applyWrite(runner, lockChange(dn, 'delete', 'add'));
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) {
      const message = `${quote(dn.text)} has just changed, so its password was not set. Try again.`;
      throw new DirgraphError('CONFLICT', message);
    }
    if (!hasCode(error, 'FORBIDDEN') && !hasCode(error, 'CONSTRAINT_VIOLATION')) throw error;
    throw new DirgraphError(
      'FORBIDDEN',
      `The password of ${quote(dn.text)} was not set, as that would enable the account and the directory does not allow disabling it again. Enable it first, or allow writing ${LOCKED_TIME}.`,
      { ldap: error.extensions.ldap },
    );
  }
}

function lockChange(dn: Dn, ...operations: Modification['operation'][]): Modify {
  const changes = operations.map((operation) => ({ operation, name: LOCKED_TIME, values: [PERMANENT_LOCK] }));
  return { kind: 'modify', dn, changes };
}

function mayBeEnabledError(dn: Dn, outcome: string): DirgraphError {
  return new DirgraphError(
    'OUTCOME_UNKNOWN',
    `The password of ${quote(dn.text)} ${outcome}, and that may have enabled the account. Set its ${LOCKED_TIME} to ${PERMANENT_LOCK} again.`,
  );
}
