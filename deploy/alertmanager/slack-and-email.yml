# Copy `templates` and the receivers that you want into alertmanager.yml, and fill in your addresses.
# Put the desk's own address into messages.tmpl.
templates: [messages.tmpl]

receivers:
  - name: desk-page
    slack_configs:
      - api_url: https://hooks.slack.com/services/YOUR/WEB/HOOK
        send_resolved: true
        title: '{{ template "bubblewatch.title" . }}'
        text: '{{ template "bubblewatch.slack" . }}'
        mrkdwn_in: [pretext]  # not the text, which holds symbols

  - name: desk-notice
    email_configs:
      - to: desk@example.com
        from: bubblewatch@example.com
        smarthost: smtp.example.com:587
        headers: {Subject: '{{ template "bubblewatch.title" . }}'}
        html: ''
        text: '{{ template "bubblewatch.text" . }}'
