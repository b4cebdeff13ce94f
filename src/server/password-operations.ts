/** The operations on a password that need both authentication and access control. */

import type { Permissions } from '../access/permissions.js';
import { checkPassword } from '../access/write/validate-write.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import type { Authenticator, PasswordCheck } from '../auth/authenticator.js';
import type { Caller, Credentials } from '../auth/caller.js';
import { DirgraphError } from '../common/errors.js';
import type { ReadContext } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import type { DirectoryStack } from './directory-stack.js';
import type { WriterStack } from './writer-stack.js';

interface PasswordServices {
  readonly directories: DirectoryStack;
  readonly authenticator: Authenticator;
  readonly writes: WriterStack | undefined;
}

interface PasswordRequest {
  readonly username: string;
  readonly password: string;
  readonly credentials: Credentials;
  readonly readContext: ReadContext;
}

interface PasswordChangeRequest extends PasswordRequest {
  readonly newPassword: string;
  readonly caller: Caller;
}

/** A person who is hidden, or whom no `verify` grant covers, is treated as unknown, and their password is not tried. */
export function verifyPassword(
  { directories, authenticator }: PasswordServices,
  { username, password, credentials, readContext }: PasswordRequest,
  { caller, grants }: Permissions,
): Promise<PasswordCheck> {
  if (caller.kind !== 'application' && !grants?.some((grant) => grant.can.includes('verify')))
    throw new DirgraphError('FORBIDDEN', 'To verify a password, you need a rule with "can: verify".');
  const { model, hideRules } = directories;
  const graph = directories.forSystem({ fresh: true, task: readContext.task });
  const permissions = new WritePermissions({ caller, model, grants, openGraph: () => graph });
  async function covers(dn: Dn): Promise<boolean> {
    const entry = await graph.entry(dn);
    const visible = entry && hideRules.visibleEntry(entry);
    return visible !== null && (await permissions.forEntry(visible)).canVerifyPassword;
  }
  return authenticator.verifyPassword({ username, password, credentials }, { key: caller.key, covers });
}

/** `login(newPassword:)`. `onStart` is called just before the write. */
export async function loginWithNewPassword(
  services: PasswordServices,
  request: PasswordChangeRequest,
  onStart: () => void,
): ReturnType<Authenticator['login']> {
  await changeOwnPassword(services, request, onStart);
  try {
    return await services.authenticator.login(request.username, request.newPassword, request.credentials);
  } catch (error) {
    if (!(error instanceof DirgraphError)) throw error;
    const message = `The password was changed, but logging in with the new one failed. ${error.message}`;
    throw new DirgraphError(error.code, message, error.extensions);
  }
}

/** Proves the old password, and changes it under its owner's rules. */
async function changeOwnPassword(
  { authenticator, writes }: PasswordServices,
  request: PasswordChangeRequest,
  onStart: () => void,
): Promise<void> {
  const { username, password, newPassword, credentials } = request;
  if (!writes)
    throw new DirgraphError(
      'FORBIDDEN',
      'newPassword needs writing, which is off. Turn it on with writes: true.',
    );
  const auditTarget = { kind: 'password', mutation: 'login' } as const;
  let isAudited = false;
  try {
    checkPassword('newPassword', newPassword);
    // A directory that keeps no password history would accept it, and the temporary password would become permanent.
    if (newPassword === password)
      throw new DirgraphError('BAD_USER_INPUT', 'newPassword is the same as password. Choose another.');
    const { caller, dn, writeAs } = await authenticator.proveOldPassword({ username, password, credentials });
    // A connection that is bound with a temporary password may not read, so the service account does.
    const readContext = { ...request.readContext, bindIdentity: undefined };
    const { writer } = await writes.open({
      caller,
      credentials: undefined,
      readContext,
      auditTarget,
      writeAs,
    });
    isAudited = true;
    onStart();
    await writer.write({ kind: 'password', dn, oldPassword: password, newPassword });
  } catch (error) {
    if (!isAudited) writes.auditFailure(request.caller, auditTarget, error);
    throw error;
  }
}
