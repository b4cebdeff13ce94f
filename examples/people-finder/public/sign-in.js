import { h } from './dom.js';
import { allowsAnonymous, logIn } from './gateway.js';
import { heading, quiet } from './parts.js';

/** Calls `onDone` when the visitor has signed in, or has chosen not to. */
export function signInForm(onDone) {
  const username = h('input', {
    autocomplete: 'username',
    autocapitalize: 'off',
    spellcheck: 'false',
    required: '',
  });
  const password = h('input', { type: 'password', autocomplete: 'current-password', required: '' });
  const problem = h('p', { class: 'problem', role: 'alert' });
  const button = h('button', { class: 'button primary' }, 'Sign in');
  const skip = h(
    'button',
    { type: 'button', class: 'button', hidden: '', onclick: onDone },
    'Continue without signing in',
  );
  allowsAnonymous().then((isAllowed) => (skip.hidden = !isAllowed));

  async function onsubmit(event) {
    event.preventDefault();
    button.disabled = true;
    problem.textContent = '';
    try {
      await logIn(username.value.trim(), password.value);
      onDone();
    } catch (error) {
      problem.textContent = error.message;
      password.select();
    }
    button.disabled = false;
  }

  return h(
    'form',
    { class: 'panel sign-in', onsubmit },
    h('hgroup', {}, heading('Sign in'), quiet('Use your directory account.')),
    h('label', {}, 'Username', username),
    h('label', {}, 'Password', password),
    problem,
    button,
    skip,
  );
}
