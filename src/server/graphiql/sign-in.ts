import type { GraphQLSchema } from 'graphql';
import type { Settings } from '../../config/settings.js';
import { publicOperation } from '../../graphql/shaping/public-operation.js';

const PASSWORD_FIELDS = `
        <label>Username <input name="username" autocomplete="username" autocapitalize="none" /></label>
        <label>Password <input name="password" type="password" autocomplete="current-password" /></label>`;

/** What the start script sends. Undefined where the schema lacks the mutation. */
export interface SessionOperations {
  readonly login: string | undefined;
  readonly logout: string | undefined;
}

export function sessionOperations(schema: GraphQLSchema): SessionOperations {
  const login = 'mutation ($u: String!, $p: String!) { login(username: $u, password: $p) { token } }';
  return { login: publicOperation(schema, login), logout: publicOperation(schema, 'mutation { logout }') };
}

/** The sign-in dialog, which the start script opens. Empty if no password, token or API key is accepted. */
export function signInForm({ auth }: Settings, { login }: SessionOperations): string {
  const takesPassword = login !== undefined;
  const takesToken = auth.jwt.issuer !== undefined || auth.apiKeys.length > 0;
  if (!takesPassword && !takesToken) return '';
  const tokenField = `
        <label>${takesPassword ? 'Or a token' : 'Token'} or API key <input name="token" type="password" autocomplete="off" /></label>`;
  return `
    <dialog id="sign-in" aria-label="Sign in">
      <form>
        <h1>Sign in to dirgraph</h1>${takesPassword ? PASSWORD_FIELDS : ''}${takesToken ? tokenField : ''}
        <button>Sign in</button>
        <button type="button" name="cancel">Cancel</button>
        <output></output>
      </form>
    </dialog>`;
}
