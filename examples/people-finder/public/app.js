import { h } from './dom.js';
import { allowsLogin, ask, forgetToken, hasToken, takeToken } from './gateway.js';
import { followChanges } from './live.js';
import { avatar, CARD, linkTo, nameOf } from './parts.js';
import { forgetPlaces } from './places.js';
import { createRouter } from './router.js';
import { signInForm } from './sign-in.js';
import { startTypeAhead } from './type-ahead.js';

const REVOKE_INTERVAL = 3000;

const [main, search, live, account, warning] = ['main', '#search', '#live', '#account', '#warning'].map(
  (selector) => document.querySelector(selector),
);
const router = createRouter(main, { onUnauthenticated: askToSignIn });
const typeAhead = startTypeAhead(search, { onUnauthenticated: askToSignIn });
let accountRequest;
let isSigningIn = false;
let following;

function showLiveState(state) {
  // A screen reader announces each write, even of the same text.
  if (state !== live.dataset.state) live.textContent = live.dataset.state = state;
}

/** Only while the tab is in view: a browser has six connections to a host, and each stream holds one. */
function follow() {
  following?.abort();
  showLiveState('');
  if (document.hidden || isSigningIn) return;
  following = new AbortController();
  const onChange = (entry) => {
    router.noteChange(entry);
    if (!entry && account.childElementCount === 0) showAccount();
  };
  followChanges({ onChange, onState: showLiveState, signal: following.signal });
}

async function showAccount() {
  accountRequest?.abort();
  const { signal } = (accountRequest = new AbortController());
  // If this fails, so does the page, which says why.
  const answer = await ask(`{ me { username person { ...Card } } } ${CARD}`, {}, signal).catch(
    () => undefined,
  );
  const canSignIn = !hasToken() && !answer?.data.me && (await allowsLogin());
  if (signal.aborted) return;
  const person = answer?.data.me?.person;
  const parts = [
    person &&
      h(
        'a',
        { href: linkTo('person', person.id), 'aria-label': `Your page, ${nameOf(person)}` },
        avatar(person),
      ),
    hasToken() && h('button', { class: 'button', onclick: signOut }, 'Sign out'),
    canSignIn && h('button', { class: 'button', onclick: askToSignIn }, 'Sign in'),
  ];
  account.replaceChildren(...parts.filter(Boolean));
}

/** The browser forgets the user at once. Only this page's memory holds the token until it is revoked. */
async function signOut() {
  const revoke = takeToken();
  router.stop();
  forgetPlaces();
  // The address may hold what they searched for.
  history.replaceState(null, '', '#/');
  start();
  while (!(await revoke())) {
    warning.textContent ||=
      'You are signed out in this browser, but the server could not end your session. Keep this page open, and it will try again.';
    await new Promise((resolve) => setTimeout(resolve, REVOKE_INTERVAL));
  }
  warning.textContent = '';
}

function askToSignIn() {
  if (isSigningIn) return;
  isSigningIn = search.hidden = true;
  forgetToken();
  router.stop();
  follow();
  typeAhead.clear();
  accountRequest?.abort();
  account.replaceChildren();
  document.title = 'Sign in · People';
  main.replaceChildren(signInForm(start));
  main.querySelector('input').focus();
}

function start() {
  isSigningIn = search.hidden = false;
  router.stop();
  typeAhead.clear();
  account.replaceChildren();
  main.replaceChildren();
  router.navigate();
  follow();
  showAccount();
}

addEventListener('hashchange', () => (isSigningIn ? start() : router.navigate()));
// Another tab signed in or out.
addEventListener('storage', ({ key }) => key?.startsWith('people-finder.') && start());
document.addEventListener('visibilitychange', follow);
start();
