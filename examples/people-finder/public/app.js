import { h } from './dom.js';
import { ask, forgetToken, hasToken, logOut } from './gateway.js';
import { followChanges } from './live.js';
import { avatar, CARD, linkTo, nameOf } from './parts.js';
import { createRouter } from './router.js';
import { signInForm } from './sign-in.js';
import { startTypeAhead } from './type-ahead.js';

const [main, search, live, account] = ['main', '#search', '#live', '#account'].map((selector) =>
  document.querySelector(selector),
);
const router = createRouter(main, { onUnauthenticated: askToSignIn });
let isSigningIn = false;
let following;

function showLiveState(state) {
  live.textContent = live.dataset.state = state;
}

/** Only while the tab is in view: a browser has six connections to a host, and each stream holds one. */
function follow() {
  following?.abort();
  showLiveState('');
  if (document.hidden || isSigningIn) return;
  following = new AbortController();
  followChanges({ onChange: router.noteChange, onState: showLiveState, signal: following.signal });
}

async function showAccount() {
  // If this fails, so does the page, which says why.
  const answer = await ask(`{ me { person { ...Card } } } ${CARD}`).catch(() => undefined);
  if (isSigningIn) return;
  const person = answer?.data.me?.person;
  const parts = [
    person &&
      h(
        'a',
        { href: linkTo('person', person.id), 'aria-label': `Your page, ${nameOf(person)}` },
        avatar(person),
      ),
    hasToken() && h('button', { class: 'button', onclick: () => logOut().then(start, start) }, 'Sign out'),
  ];
  account.replaceChildren(...parts.filter(Boolean));
}

function askToSignIn() {
  if (isSigningIn) return;
  isSigningIn = search.hidden = true;
  forgetToken();
  router.stop();
  follow();
  account.replaceChildren();
  document.title = 'Sign in · People';
  main.replaceChildren(signInForm(start));
  main.querySelector('input').focus();
}

function start() {
  isSigningIn = search.hidden = false;
  main.replaceChildren();
  router.navigate();
  follow();
  showAccount();
}

startTypeAhead(search, { onUnauthenticated: askToSignIn });
addEventListener('hashchange', () => isSigningIn || router.navigate());
// Another tab signed in or out.
addEventListener('storage', ({ key }) => key?.startsWith('people-finder.') && start());
document.addEventListener('visibilitychange', follow);
start();
