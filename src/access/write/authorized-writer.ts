import type { Logger } from 'pino';
import type { AuditTarget, WriteCommand, Write, Writer, WriteResult } from '../../directory/writer.js';
import { DirgraphError, hasCode, messageOf, quote } from '../../common/errors.js';
import { audit, describeGroups, describeMembers, describeCommand, auditResultCode } from './audit.js';
import { DryRunWriter } from './dry-run.js';
import { SequenceRunner } from './sequence-runner.js';
import { WriteAuthorizer, type WriteAuthorizerParts } from './write-authorizer.js';
import { validateWrite } from './validate-write.js';

export interface AuthorizedWriterParts extends WriteAuthorizerParts {
  /** Cancels the command until its first write is sent. After that, the command runs to its end. */
  readonly signal: AbortSignal | undefined;
  readonly auditTarget: AuditTarget;
  readonly audit: Logger;
  /** Present with `log.decisions`. */
  readonly decisions: Logger | undefined;
}

const MAX_DNS_IN_MESSAGE = 5;

/** Validates, authorizes and audits each command. Resolvers get no other writer, so no mutation can skip a step. */
export class AuthorizedWriter implements Writer<WriteCommand> {
  constructor(
    private readonly inner: Writer,
    private readonly parts: AuthorizedWriterParts,
  ) {}

  async write(command: WriteCommand): Promise<WriteResult> {
    const { writePermissions, signal, directory, auditTarget } = this.parts;
    const { caller, model } = writePermissions.parts;
    const logFields = { caller: caller.key, ...describeCommand(command, auditTarget, model.subschema) };
    const dryRun = auditTarget.dryRun ? new DryRunWriter(directory, model) : undefined;
    const writer = dryRun ?? this.inner;
    const authorizer = new WriteAuthorizer(this.parts);
    const sequenceRunner = new SequenceRunner(writer, (update) => authorizer.planUpdate(update));
    let writes: Write[] = [];
    let done = 0;
    let written: WriteResult = {};
    let result = 'OK';
    try {
      const valid = validateWrite(command, model.catalog);
      if (valid.kind === 'sequence') {
        const sequence = await this.logDecision(authorizer.authorizeSequence(valid), logFields);
        signal?.throwIfAborted();
        await (dryRun ? sequenceRunner.check(sequence) : sequenceRunner.run(sequence));
      } else {
        writes = await this.logDecision(authorizer.authorize(valid), logFields);
        signal?.throwIfAborted();
      }
      for (const write of writes) {
        written = await writer.write(write).catch((error: unknown) => {
          // In a subtree delete, a descendant that someone else has already deleted is not an error.
          if (write === writes.at(-1) || !hasCode(error, 'NOT_FOUND')) throw error;
          return {};
        });
        done++;
      }
      if (!dryRun) return written;
      return { previews: dryRun.previews, isUnchecked: model.signIn.isServer || dryRun.hasPassword };
    } catch (error) {
      result = auditResultCode(error);
      throw writes.length > 1 && !dryRun && error instanceof DirgraphError
        ? partialDeleteError(error, writes, done)
        : error;
    } finally {
      const counts = command.kind === 'deleteTree' ? { deleted: done } : {};
      audit(this.parts.audit, {
        ...logFields,
        ...counts,
        ...describeMembers(command, written, model.subschema),
        ...describeGroups(command, sequenceRunner.applied, model.subschema),
        result,
      });
    }
  }

  private async logDecision<T>(authorizing: Promise<T>, logFields: object): Promise<T> {
    const { writePermissions, decisions } = this.parts;
    try {
      const authorized = await authorizing;
      const outcome = writePermissions.hasRules ? 'is given' : 'is left to the directory';
      decisions?.info({ ...logFields, rules: [...writePermissions.rulesUsed] }, `Write access ${outcome}.`);
      return authorized;
    } catch (error) {
      if (hasCode(error, 'FORBIDDEN') || hasCode(error, 'NOT_FOUND')) {
        decisions?.info({ ...logFields, reason: messageOf(error) }, 'Write access is refused.');
      }
      throw error;
    }
  }
}

/** The error for a subtree delete that stopped partway. It lists the entries that remain. */
function partialDeleteError(error: DirgraphError, writes: readonly Write[], done: number): DirgraphError {
  const remaining = writes.slice(done).reverse();
  const dns = remaining.slice(0, MAX_DNS_IN_MESSAGE).map(({ dn }) => quote(dn.text));
  const more =
    remaining.length > MAX_DNS_IN_MESSAGE ? ` and ${remaining.length - MAX_DNS_IN_MESSAGE} more` : '';
  const cause = error.code === 'CONFLICT' ? 'The entry at the top changed meanwhile.' : error.message;
  return new DirgraphError(
    error.code,
    `The delete stopped after ${done} of ${writes.length} entries. ${cause} What is left: ${dns.join(', ')}${more}.`,
    error.extensions,
  );
}
