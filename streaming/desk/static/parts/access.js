// Signing in and out.

import { listen, signIn, signOut } from "../core/api.js";
import { show } from "../core/dom.js";

const element = (id) => document.getElementById(id);
let interrupted = null; // a dialog that was open, with what had been typed in it

export function askForToken() {
  listen(false);
  show(element("view"));
  interrupted ??= document.querySelector("dialog[open]");
  interrupted?.close();
  document.body.classList.add("signed-out");
  element("sign-in").hidden = false;
  element("token").focus();
}

/** The server sends here whoever opens the report without a session. */
export function showSession({ needs_token }) {
  if (location.search === "?then=report") location.replace("report");
  [element("sign-in").hidden, element("sign-out").hidden] = [true, !needs_token];
  document.body.classList.remove("signed-out");
  interrupted?.showModal();
  interrupted = null;
}

export function handleAccess(onSignIn) {
  element("sign-in").addEventListener("submit", async (event) => {
    event.preventDefault();
    const accepted = await signIn(element("token").value.trim()).catch(() => null);
    const refusal = accepted === null ? "The server does not answer." : "That is not the token.";
    show(element("refusal"), !accepted && refusal);
    if (!accepted) return;
    [element("sign-in").hidden, element("token").value] = [true, ""];
    document.body.classList.remove("signed-out");
    onSignIn();
  });
  // Loading the page anew leaves none of its figures behind.
  element("sign-out").addEventListener("click", () =>
    signOut().then(
      () => location.reload(),
      () => show(element("sign-out"), "Still signed in: the server does not answer. Try again"),
    ),
  );
}
