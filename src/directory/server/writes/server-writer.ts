/** The `Writer` over an LDAP server, for one request. A write that got no result is never sent again. */

import type { Modify, Write, Writer, WriteResult } from '../../writer.js';
import type { SearchRunner } from '../search-runner.js';
import { IdempotentModify } from './idempotent-modify.js';
import { increment } from './increment.js';
import type { PasswordSetter } from './password-setter.js';
import { applyWrite } from './send-write.js';

export class ServerWriter implements Writer {
  constructor(
    private readonly runner: SearchRunner,
    private readonly passwords: PasswordSetter,
  ) {}

  async write(write: Write): Promise<WriteResult> {
    if (write.kind === 'modify') return this.modify(write);
    await (write.kind === 'password'
      ? this.passwords.set(this.runner, write)
      : applyWrite(this.runner, write));
    return {};
  }

  private async modify(write: Modify): Promise<WriteResult> {
    const { changes } = write;
    if (write.idempotent) return { applied: await new IdempotentModify(this.runner, write).run() };
    if (changes.some(({ operation }) => operation === 'increment'))
      return { applied: changes, incremented: await increment(this.runner, write) };
    if (changes.length > 0) await applyWrite(this.runner, write);
    return { applied: changes };
  }
}
